package config

type Discovering struct{}
type jsonDiscovering struct{}
