package config

type Balancing struct{}
type jsonBalancing struct{}
type jsonBackendBalancing struct{}
