package entry

import (
	"time"

	"github.com/awsutils/cwproxy/internal/telemetry/jsonstr"
)

const healthEnvelope = `,"CloudWatchMetrics":[{"Namespace":"app/health",` +
	`"Dimensions":[["AppName","Endpoint"]],"Metrics":[` +
	`{"Name":"HealthStatus","Unit":"Count"},{"Name":"HealthLatency","Unit":"Milliseconds"}`

// Health is a finished health probe.
type Health struct {
	// URL is what was probed.
	URL      string
	Up       bool
	Start    time.Time
	Delay    time.Duration
	Request  Request
	Response Response
}

// EncodeHealth returns the entry of h, with its metrics.
func (e *Encoder) EncodeHealth(app *App, h *Health) Line {
	dst := e.appendExchange([]byte(app.health), &h.Request, &h.Response, h.Start, h.Delay)
	metricsAt := len(dst)
	endpoint := dimension(e.opts.Secrets.URL(h.URL))
	dst = jsonstr.Append(append(append(dst, app.dimension...), `,"Endpoint":`...), endpoint)
	status := `,"HealthStatus":0`
	if h.Up {
		status = `,"HealthStatus":1`
	}
	dst = appendMillis(append(append(dst, status...), `,"HealthLatency":`...), h.Delay)
	dst = e.appendTime(append(dst, `,"_aws":{"Timestamp":`...), h.Start.Add(h.Delay))
	dst = append(dst, healthEnvelope+envelopeEnd...)
	return Line{Text: dst, App: app, MetricsAt: metricsAt, Health: true}
}
