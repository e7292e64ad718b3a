package config

type Tracing struct{}
type jsonTracing struct{}
