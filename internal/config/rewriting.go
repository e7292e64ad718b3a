package config

type Rewriting struct{}
type DefaultRewriting struct{}
type jsonRewriting struct{}
