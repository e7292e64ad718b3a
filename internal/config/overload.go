package config

type Shedding struct{}
