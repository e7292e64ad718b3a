package config

type Bearing struct{}
type DefaultBearing struct{}
