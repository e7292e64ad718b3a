package config

type Compressing struct{}
type DefaultCompressing struct{}
type jsonCompressing struct{}
