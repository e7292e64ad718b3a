package config

type Certifying struct{}
type Redirecting struct{}
