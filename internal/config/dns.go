package config

type Resolving struct{}
type ProxyResolving struct{}
type GlobalResolving struct{}
