package config

type HealthChecking struct{}
type DefaultHealthChecking struct{}
type jsonHealthChecking struct{}
