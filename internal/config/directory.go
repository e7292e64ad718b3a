package config

type Directories struct{}
