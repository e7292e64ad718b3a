package config

type Providing struct{}
