package config

type Caching struct{}
type jsonCaching struct{}
