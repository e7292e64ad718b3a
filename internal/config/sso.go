package config

type SigningOn struct{}
type DefaultSigningOn struct{}
type Naming struct{}
