package config

type Protecting struct{}
type RouteProtecting struct{}
