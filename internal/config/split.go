package config

type Splitting struct{}
type jsonSplitting struct{}
