package config

import (
	"net/url"
	"slices"
	"time"
)

// Telemetry says what is logged and measured. Where a file leaves a key out, the variable of the
// same name in capitals supplies it.
type Telemetry struct {
	// AppName names the application in log entries and metric dimensions. If it is empty, the
	// name comes from where the proxy runs.
	AppName string `toml:"app_name" kind:"name"`
	// TrafficLog is how much of each exchange is logged: basic leaves out headers, cookies, queries
	// and bodies.
	TrafficLog LogDetail `toml:"traffic_log" default:"basic" enum:"full,basic,off"`
	// CaptureBodyBytes is how much of each body is logged.
	CaptureBodyBytes int `toml:"capture_body_bytes" default:"64KB" kind:"buffer"`
	// LogRedact holds header, cookie, query and body field names to mask, besides those that
	// always are. Case does not matter.
	LogRedact []string `toml:"log_redact"`
	// MetricEndpoint says how a path becomes the Endpoint dimension.
	MetricEndpoint EndpointMode `toml:"metric_endpoint" default:"template" enum:"template,path"`
	// MetricMaxEndpoints bounds the distinct values of that dimension, since each is billed.
	MetricMaxEndpoints int `toml:"metric_max_endpoints" default:"200" min:"1"`
	// StdoutEMF keeps the metrics in the entries written to standard output.
	StdoutEMF bool `toml:"stdout_emf" default:"true"`
	// HealthURLs are the application's health endpoints. Requests for their paths are not logged.
	HealthURLs []*url.URL `toml:"health_urls" kind:"health"`
	// HealthInterval is the time between probes of each of them. Zero turns probes off.
	HealthInterval time.Duration `toml:"health_interval" default:"30s"`
	// HealthTimeout bounds one probe. Zero leaves it the whole interval.
	HealthTimeout time.Duration `toml:"health_timeout" default:"5s"`

	CloudWatch

	Cataloguing
}

func (t *Telemetry) check(c *checker) {
	// An item in the form of the variable, such as "password,token", would mask nothing.
	names := t.LogRedact
	for i, item := range t.LogRedact {
		parts, err := parseMaskedNames(item)
		if err != nil {
			c.fail(&t.LogRedact[i], "%v", err)
		}
		for _, part := range parts {
			if part != item && !slices.Contains(names, part) {
				names = append(names, part)
			}
		}
	}
	t.LogRedact = names
}

// A LogDetail is how much of an exchange its entry holds.
type LogDetail string

// The levels of detail.
const (
	LogFull  LogDetail = "full"
	LogBasic LogDetail = "basic" // no headers, cookies, queries or bodies
	LogOff   LogDetail = "off"
)

// An EndpointMode says how a path becomes a metric dimension.
type EndpointMode string

// The endpoint modes.
const (
	EndpointTemplate EndpointMode = "template" // id-like segments become {id}
	EndpointPath     EndpointMode = "path"     // the raw path
)
