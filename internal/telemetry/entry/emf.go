package entry

import (
	"cmp"
	"net/http"
	"strings"

	"github.com/awsutils/cwproxy/internal/telemetry/jsonstr"
	"github.com/awsutils/cwproxy/internal/telemetry/shape"
)

// MaxDimension is the length of the longest dimension value that CloudWatch takes.
const MaxDimension = 1024

// The envelope after its timestamp. It may name only metrics that the entry has.
const (
	envelope = `,"CloudWatchMetrics":[{"Namespace":"app/traffic",` +
		`"Dimensions":[["AppName"],["AppName","Endpoint","Method"]],"Metrics":[` +
		`{"Name":"RequestCount","Unit":"Count"},{"Name":"Latency","Unit":"Milliseconds"},` +
		`{"Name":"RequestBodySize","Unit":"Bytes"},{"Name":"ResponseBodySize","Unit":"Bytes"}`
	envelopeEnd = `]}]}}`
)

// AddTrafficMetrics adds the metrics of t to its entry, with which dst must end. The endpoint must
// be a valid dimension value.
func (e *Encoder) AddTrafficMetrics(dst []byte, app *App, t *Traffic, endpoint string) []byte {
	dst = append(dst[:len(dst)-1], app.dimension...)
	dst = jsonstr.AppendEscaped(append(dst, `,"Endpoint":"`...), endpoint)
	dst = append(append(dst, `","Method":"`...), methodDimension(t.Request.Method)...)
	dst = appendMillis(append(dst, `","RequestCount":1,"Latency":`...), t.Delay)
	dst = appendInt(append(dst, `,"RequestBodySize":`...), t.Request.Body.Size)
	dst = appendInt(append(dst, `,"ResponseBodySize":`...), t.Response.Body.Size)
	member, definition := statusMetric(t.Response.Status)
	dst = append(append(dst, member...), `,"_aws":{"Timestamp":`...)
	dst = e.appendTime(dst, t.Start.Add(t.Delay))
	return append(append(append(dst, envelope...), definition...), envelopeEnd...)
}

func statusMetric(status int) (member, definition string) {
	switch status / 100 {
	case 2:
		return `,"2XXStatusCode":1`, `,{"Name":"2XXStatusCode","Unit":"Count"}`
	case 4:
		return `,"4XXStatusCode":1`, `,{"Name":"4XXStatusCode","Unit":"Count"}`
	case 5:
		return `,"5XXStatusCode":1`, `,{"Name":"5XXStatusCode","Unit":"Count"}`
	}
	return "", ""
}

// methodDimension bounds the methods, which any client can invent.
func methodDimension(method string) string {
	switch method {
	case http.MethodGet, http.MethodHead, http.MethodPost, http.MethodPut, http.MethodPatch,
		http.MethodDelete, http.MethodOptions, http.MethodConnect, http.MethodTrace, "QUERY":
		return method
	case "":
		return unknownMethod
	}
	return "OTHER"
}

// dimension makes any text a valid dimension value.
func dimension(name string) string {
	value := shape.AppendPrintable(nil, strings.TrimSpace(name))
	return cmp.Or(string(value[:min(len(value), MaxDimension)]), "unknown")
}
