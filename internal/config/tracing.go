package config

import (
	"net/http"
	"net/url"
	"strings"
	"time"

	"golang.org/x/net/http/httpguts"
)

// Tracing holds the settings of distributed traces.
type Tracing struct {
	// OTel sends traces to an OpenTelemetry collector.
	OTel *OTel `toml:"otel"`
}

// OTel says which spans are sent, and where.
type OTel struct {
	// Enabled turns tracing on.
	Enabled bool `toml:"enabled"`
	// CollectorURL takes OTLP over HTTP. Without a path, /v1/traces is added.
	CollectorURL string `toml:"collector_url" default:"http://127.0.0.1:4318" kind:"url"`
	// ServiceName is the service.name of the spans.
	ServiceName string `toml:"service_name" default:"cwproxy" kind:"line"`
	// SampleRate is the percentage of new traces that are sent. A caller's trace follows its own flag.
	SampleRate float64 `toml:"sample_rate" default:"100" min:"0" max:"100"`
	// FlushInterval is the longest that a span waits for its batch to fill.
	FlushInterval time.Duration `toml:"flush_interval" default:"5s" min:"10ms"`
	// MaxBatchSize is the most spans in one call to the collector.
	MaxBatchSize int `toml:"max_batch_size" default:"512" min:"1" max:"8192"`
	// Headers go with each call, written as "name=value,name=value" with percent-encoded values.
	Headers string `toml:"headers" secret:"true"`

	// The rest follows from the above.

	// Endpoint is the URL that spans are posted to, and Header is Headers by name.
	Endpoint string
	Header   map[string]string
}

// On reports whether exchanges are traced.
func (o *OTel) On() bool { return o != nil && o.Enabled }

func (o *OTel) check(c *checker) {
	if !c.given(&o.Enabled) {
		c.warn(o, "tracing stays off until you set %q to true", "enabled")
	}
	if u, err := url.Parse(o.CollectorURL); err != nil || u.Host == "" || u.User != nil || u.RawQuery != "" {
		c.fail(&o.CollectorURL, "want a URL with a host, and no user or query; put credentials in %q", "headers")
	} else {
		if u.Path == "" || u.Path == "/" {
			u.Path = "/v1/traces"
		}
		o.Endpoint = u.String()
	}
	o.Header = map[string]string{}
	for pair := range strings.SplitSeq(o.Headers, ",") {
		if strings.TrimSpace(pair) == "" {
			continue
		}
		name, escaped, found := strings.Cut(pair, "=")
		name = http.CanonicalHeaderKey(strings.TrimSpace(name))
		value, err := url.PathUnescape(strings.TrimSpace(escaped))
		if !found || err != nil || !httpguts.ValidHeaderFieldName(name) || !httpguts.ValidHeaderFieldValue(value) {
			c.fail(&o.Headers, `want "name=value,name=value"; in a value, write %%2C for "," and %%25 for "%%"`)
			return
		}
		o.Header[name] = value
	}
}

type jsonTracing struct {
	// OTel sends traces to an OpenTelemetry collector.
	OTel *jsonOTel `json:"otel"`
}

type jsonOTel struct {
	// Enabled turns tracing on.
	Enabled bool `json:"enabled"`
	// CollectorURL takes OTLP over HTTP. Without a path, /v1/traces is added.
	CollectorURL string `json:"collector_url" default:"http://127.0.0.1:4318" kind:"url"`
	// ServiceName is the service.name of the spans.
	ServiceName string `json:"service_name" default:"cwproxy" kind:"line"`
	// SampleRate is the percentage of new traces that are sent. A caller's trace follows its own flag.
	SampleRate float64 `json:"sample_rate" default:"100" min:"0" max:"100"`
	// FlushInterval is the longest that a span waits for its batch to fill.
	FlushInterval time.Duration `json:"flush_interval_s" default:"5" unit:"s" min:"10ms"`
	// MaxBatchSize is the most spans in one call to the collector.
	MaxBatchSize int `json:"max_batch_size" default:"512" min:"1" max:"8192"`
	// Headers go with each call, written as "name=value,name=value" with percent-encoded values.
	Headers string `json:"headers" secret:"true"`
}

func (j *jsonOTel) translate(t *translation) {
	o := new(OTel)
	t.cfg.OTel = o
	t.link(o, j)
	carry(t, &o.Enabled, &j.Enabled)
	carry(t, &o.CollectorURL, &j.CollectorURL)
	carry(t, &o.ServiceName, &j.ServiceName)
	carry(t, &o.SampleRate, &j.SampleRate)
	carry(t, &o.FlushInterval, &j.FlushInterval)
	carry(t, &o.MaxBatchSize, &j.MaxBatchSize)
	carry(t, &o.Headers, &j.Headers)
}
