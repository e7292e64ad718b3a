package tracing

import (
	"context"
	"net/http"
	"strings"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/propagation"
	semconv "go.opentelemetry.io/otel/semconv/v1.40.0"
	"go.opentelemetry.io/otel/trace"

	"github.com/awsutils/cwproxy/internal/exchange"
	"github.com/awsutils/cwproxy/internal/telemetry/mask"
)

const (
	parentHeader = "Traceparent"
	stateHeader  = "Tracestate"
)

// Stage gives each exchange a server span, however it ends. It must run inside [exchange.Begin].
func (t *Tracer) Stage(secrets *mask.Names) exchange.Stage {
	kind := trace.WithSpanKind(trace.SpanKindServer)
	return func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			x := exchange.Of(r)
			name := spanName(r.Method)
			_, span := t.spans.Start(callersContext(r.Header), name, kind, trace.WithTimestamp(x.Start))
			c := span.SpanContext()
			x.Trace = exchange.Trace{
				ID: c.TraceID(), Span: c.SpanID(), Flags: byte(c.TraceFlags()), State: c.TraceState().String(),
			}
			if !span.IsRecording() {
				next.ServeHTTP(w, r)
				return
			}
			attrs := describeCaller(describeRequest(r, secrets), x, r, secrets)
			returned := false
			defer func() { endExchange(span, name, attrs, x, returned) }()
			next.ServeHTTP(w, r)
			returned = true
		})
	}
}

// callersContext returns the trace that a request belongs to. It has none unless the request has
// exactly one valid traceparent. Spans outlive the request, so it does not derive from its context.
func callersContext(header http.Header) context.Context {
	parents := header[parentHeader]
	if len(parents) != 1 {
		return context.Background()
	}
	return propagation.TraceContext{}.Extract(context.Background(), propagation.MapCarrier{
		"traceparent": parents[0],
		"tracestate":  strings.Clone(strings.Join(header[stateHeader], ",")),
	})
}

// endExchange ends a server span. If the handler has not returned, it is unwinding with a panic.
func endExchange(span trace.Span, name string, attrs []attribute.KeyValue, x *exchange.Exchange, returned bool) {
	status, failure := x.Status(), x.Failure
	if !returned && failure == nil {
		failure = &exchange.Failure{Cause: exchange.Internal}
		if x.Response.Status == 0 {
			status = failure.Status()
		}
	}
	if x.Route != "" {
		span.SetName(name + " " + x.Route)
		attrs = append(attrs, routeKey.String(x.Route))
	}
	if x.ID != "" {
		attrs = append(attrs, requestIDKey.String(clean(x.ID)))
	}
	attrs = append(attrs, semconv.HTTPResponseStatusCode(status))
	end(span, attrs, failure, status, http.StatusInternalServerError)
}
