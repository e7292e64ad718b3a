package exchange

// A Trace is an exchange's place in a W3C trace. It is zero while tracing is off, and holds nothing
// of the request's memory.
type Trace struct {
	// ID names the trace, and Span the exchange's own span in it.
	ID   [16]byte
	Span [8]byte
	// Flags and State are passed on in traceparent and tracestate.
	Flags byte
	State string
}
