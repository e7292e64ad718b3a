package config

import "time"

// Shedding says what the proxy turns away when it is offered more than it can serve.
type Shedding struct {
	// MaxInFlight bounds the requests that await the start of their response. Zero is no limit.
	MaxInFlight int `toml:"max_in_flight"`
	// MaxQueued bounds the requests that wait for a place under max_in_flight; further ones get 503.
	MaxQueued int `toml:"max_queued" default:"100"`
	// QueueTimeout bounds that wait, after which the answer is 503. Zero does not wait.
	QueueTimeout time.Duration `toml:"queue_timeout" default:"100ms"`
	// MinBodyRate is the bytes a second that a request's body must keep up, unless it is a stream
	// such as gRPC's. Zero is no limit.
	MinBodyRate int64 `toml:"min_body_rate" kind:"size"`
}
