// Package config holds the one model of cwproxy's settings, with its defaults, its validation and
// a reader for each format. A [Config] is immutable once read, and says nothing of its format.
package config

import (
	"net/netip"
	"net/url"
	"time"
)

// Config is every setting of one generation.
type Config struct {
	Service   Service
	Telemetry Telemetry
	Routes    []Route
}

// Service says how clients are accepted.
type Service struct {
	// Listen is the host and port for clear-text HTTP. An empty host is every interface.
	Listen string
	// Engine speaks HTTP/1.1 to both clients and backends.
	Engine Engine
	// TrustedProxies are the peers whose forwarding headers are believed.
	TrustedProxies []netip.Prefix

	// MaxHeaderBytes and MaxHeaderCount bound a request's head; past them the answer is 431.
	MaxHeaderBytes int
	MaxHeaderCount int

	// HeaderTimeout bounds the arrival of a whole request head, and IdleTimeout the wait for the
	// next one. BodyTimeout and WriteTimeout bound a pause in a body, not its whole transfer.
	HeaderTimeout time.Duration
	IdleTimeout   time.Duration
	BodyTimeout   time.Duration
	WriteTimeout  time.Duration
	// DrainTimeout is how long exchanges under way may take to finish at shutdown.
	DrainTimeout time.Duration
	// ChildWait is how long a request waits for a child process to listen.
	ChildWait time.Duration
}

// An Engine names an implementation of HTTP/1.1.
type Engine string

// The engines.
const (
	EngineNative Engine = "native" // cwproxy's own, the default
	EngineStd    Engine = "std"    // net/http
)

// A Route sends the requests that it matches to its backends.
type Route struct {
	// Backends holds each backend's scheme, host and port.
	Backends []*url.URL
	// PassForwarded passes on the X-Forwarded-* values of any peer, without believing them. It
	// suits a sidecar, whose load balancer has no fixed address.
	PassForwarded bool
	// MaxBodyBytes bounds a request's body; past it the answer is 413. Zero is no limit.
	MaxBodyBytes int64

	Timeouts Timeouts
	Retry    Retry
}

// Timeouts bound the waits for a backend. Zero is no limit.
type Timeouts struct {
	// Connect bounds making a connection.
	Connect time.Duration
	// Send bounds a pause in which the backend takes none of the request.
	Send time.Duration
	// Read bounds the wait for the response's head, and each later pause in its body.
	Read time.Duration
	// Tunnel bounds a silence in both directions of an upgraded connection.
	Tunnel time.Duration
}
