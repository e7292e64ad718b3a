package config

type Showing struct{}
type DefaultShowing struct{}
