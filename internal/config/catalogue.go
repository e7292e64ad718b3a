package config

type Cataloguing struct{}
