package entry

import (
	"fmt"
	"time"

	"github.com/awsutils/cwproxy/internal/telemetry/jsonstr"
)

const driftEnvelope = `,"CloudWatchMetrics":[{"Namespace":"app/traffic",` +
	`"Dimensions":[["AppName"]],"Metrics":[{"Name":"ShapeDrift","Unit":"Count"}`

// EncodeDrift returns the entry of a change in an endpoint's shape, with its metric. details is a
// minified JSON object, not empty, whose members join the entry's.
func EncodeDrift(app *App, summary string, details []byte, at time.Time) Line {
	dst := append(jsonstr.AppendEscaped([]byte(app.summary), summary), app.drift...)
	dst = append(append(dst, ','), details[1:len(details)-1]...)
	metricsAt := len(dst)
	dst = fmt.Appendf(dst, `%s,"ShapeDrift":1,"_aws":{"Timestamp":%d%s`,
		app.dimension, at.UnixMilli(), driftEnvelope+envelopeEnd)
	return Line{Text: dst, App: app, MetricsAt: metricsAt, drift: true}
}
