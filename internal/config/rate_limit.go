package config

type RateLimiting struct{}
type jsonRateLimiting struct{}
