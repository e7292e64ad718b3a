package config

type FastCGI struct{}
type jsonFastCGI struct{}
