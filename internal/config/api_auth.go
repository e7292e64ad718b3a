package config

type Authenticating struct{}
type jsonAuthenticating struct{}
