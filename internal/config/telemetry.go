package config

import (
	"net/url"
	"time"
)

// Telemetry says what is logged and measured.
type Telemetry struct {
	// AppName names the application in log entries and metric dimensions. If it is empty, the
	// name comes from where the proxy runs.
	AppName string
	// TrafficLog is how much of each exchange is logged.
	TrafficLog LogDetail
	// CaptureBodyBytes is how much of each body is logged.
	CaptureBodyBytes int
	// LogRedact holds header, cookie, query and body field names to mask, besides those that
	// always are. Case does not matter.
	LogRedact []string
	// MetricEndpoint says how a path becomes the Endpoint dimension, and MetricMaxEndpoints how
	// many distinct values it may take, since each is billed.
	MetricEndpoint     EndpointMode
	MetricMaxEndpoints int
	// StdoutEMF keeps the metrics in the entries written to standard output.
	StdoutEMF bool
	// HealthURLs are the application's health endpoints. Requests for their paths are not logged.
	HealthURLs []*url.URL
	// HealthInterval is the time between probes of each of them. Zero turns probes off.
	HealthInterval time.Duration
	// HealthTimeout bounds one probe. Zero leaves it the whole interval.
	HealthTimeout time.Duration

	CloudWatch CloudWatch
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
