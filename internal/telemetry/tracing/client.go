package tracing

import (
	"context"
	"encoding/hex"
	"net/http"

	semconv "go.opentelemetry.io/otel/semconv/v1.40.0"
	"go.opentelemetry.io/otel/trace"

	"github.com/awsutils/cwproxy/internal/exchange"
	"github.com/awsutils/cwproxy/internal/telemetry/mask"
)

// Attempts gives each round trip a client span, and names that span to the backend. The span ends
// with the head of the answer, which leaves the body its fast ways.
func (t *Tracer) Attempts(next http.RoundTripper, secrets *mask.Names) http.RoundTripper {
	return &attempts{spans: t.spans, next: next, secrets: secrets, kind: trace.WithSpanKind(trace.SpanKindClient)}
}

type attempts struct {
	spans   trace.Tracer
	next    http.RoundTripper
	secrets *mask.Names
	kind    trace.SpanStartOption
}

func (a *attempts) RoundTrip(req *http.Request) (*http.Response, error) {
	x := exchange.Of(req)
	_, span := a.spans.Start(exchangesContext(&x.Trace), spanName(req.Method), a.kind)
	setParent(req, span.SpanContext(), x.Trace.State)
	if !span.IsRecording() {
		return a.next.RoundTrip(req)
	}
	attrs := describeRequest(req, a.secrets)
	if x.Attempts > 1 {
		attrs = append(attrs, semconv.HTTPRequestResendCount(x.Attempts-1))
	}
	if x.Hedge {
		attrs = append(attrs, hedgeKey.Bool(true))
	}

	earlier := x.Backend
	x.Backend = "" // to tell whether this attempt finds one
	res, err := a.next.RoundTrip(req)
	if x.Backend != "" {
		attrs = describeServer(attrs, x.Backend)
	} else if x.Backend = earlier; x.Hedge && err != nil {
		return nil, err // a hedge that was never sent; a span that does not end is not exported
	}
	if err != nil {
		end(span, attrs, exchange.AsFailure(err), 0, http.StatusBadRequest)
		return nil, err
	}
	attrs = append(attrs, semconv.HTTPResponseStatusCode(res.StatusCode),
		protocolVersion(res.ProtoMajor, res.ProtoMinor))
	end(span, attrs, nil, res.StatusCode, http.StatusBadRequest)
	return res, nil
}

// exchangesContext returns a context whose span is the exchange's.
func exchangesContext(t *exchange.Trace) context.Context {
	state, _ := trace.ParseTraceState(t.State) // it was printed from a valid one
	return trace.ContextWithSpanContext(context.Background(), trace.NewSpanContext(trace.SpanContextConfig{
		TraceID: t.ID, SpanID: t.Span, TraceFlags: trace.TraceFlags(t.Flags), TraceState: state,
	}))
}

// setParent names span as the parent in req. Attempts that run side by side have a header each.
func setParent(req *http.Request, span trace.SpanContext, state string) {
	traceID, spanID := span.TraceID(), span.SpanID()
	text := append(make([]byte, 0, 55), "00-"...)
	text = append(hex.AppendEncode(text, traceID[:]), '-')
	text = append(hex.AppendEncode(text, spanID[:]), '-')
	text = hex.AppendEncode(text, []byte{byte(span.TraceFlags())})

	if req.Header == nil {
		lines := &exchange.Of(req).Sending
		lines.Set(parentHeader, string(text))
		if lines.Delete(stateHeader); state != "" {
			lines.Add(stateHeader, state)
		}
		return
	}
	req.Header[parentHeader] = []string{string(text)}
	if delete(req.Header, stateHeader); state != "" {
		req.Header[stateHeader] = []string{state}
	}
}
