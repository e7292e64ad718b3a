package config

type Ejecting struct{}
