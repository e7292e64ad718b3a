package config

type Signing struct{}
type DefaultSigning struct{}
