package config

type Breaking struct{}
