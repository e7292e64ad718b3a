package config

type Hedging struct{}
