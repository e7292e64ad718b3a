package config

type Shadowing struct{}
type DefaultShadowing struct{}
type jsonShadowing struct{}
