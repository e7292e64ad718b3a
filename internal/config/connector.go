package config

type Connecting struct{}
type Siting struct{}
