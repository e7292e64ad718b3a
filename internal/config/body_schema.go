package config

type Validating struct{}
type jsonValidating struct{}
