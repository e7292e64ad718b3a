// Package config holds the one model of cwproxy's settings, with its defaults, its validation and
// a reader for each format. A [Config] is immutable once read, and says nothing of its format.
//
// The model has the shape of the TOML file. Package bind lists the tags that its fields may have,
// and kinds.go the values of the kind tag. CONTRIBUTING.md says how to add a feature's settings.
package config

// Config is every setting of one generation.
type Config struct {
	Service        Service        `toml:"service"`
	Admin          Admin          `toml:"admin"`
	Telemetry      Telemetry      `toml:"telemetry"`
	Proxy          Proxy          `toml:"proxy"`
	ConnectionPool ConnectionPool `toml:"connection_pool"`

	GlobalResolving

	Cluster Cluster `toml:"cluster"`
	Directories
	Providing

	Connecting

	Certifying
	Protecting
	DefaultInspecting
	Tracing
}

// Proxy holds the routes, and the settings that they share.
type Proxy struct {
	// Enabled serves the routes. Without it every request gets 404.
	Enabled bool `toml:"enabled" default:"true"`
	// Headers changes the responses of every route that has no headers of its own.
	Headers map[string]string `toml:"headers" kind:"header_value"`
	// ErrorPages names an HTML file for each status, or class such as "5xx", that the proxy may
	// answer a browser with.
	ErrorPages map[string]string `toml:"error_pages" kind:"path"`
	// RequestIDHeader, if set, names a header that gives each exchange an id: at the backend, in
	// the response and in the log.
	RequestIDHeader string `toml:"request_id_header" kind:"header"`

	// Each route is matched by its host and path, not by its place in the list.
	Routes []Route `toml:"mapping" alias:"mappings"`
	// Each pool is a set of backends that routes refer to by name.
	Pools []NamedPool `toml:"pool" alias:"pools"`

	DefaultHealthChecking
	ProxyResolving
	DefaultShadowing

	DefaultCompressing
	DefaultRewriting

	DefaultSigningOn
	DefaultBearing
	DefaultSigning
	DefaultShowing
}

// Admin configures the admin API.
type Admin struct {
	// Enabled, if false, turns the API off although it has a key.
	Enabled bool `toml:"enabled" default:"true"`
	// Listen is the API's host and port.
	Listen string `toml:"listen" default:"127.0.0.1:9180" kind:"address"`
	// APIKey must come with every call. The API is off without one.
	APIKey string `toml:"api_key" secret:"true" kind:"header_value"`
}

// On reports whether the API is served.
func (a Admin) On() bool { return a.Enabled && a.APIKey != "" }
