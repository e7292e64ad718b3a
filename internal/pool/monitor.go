package pool

import (
	"net/http"
	"time"

	"github.com/awsutils/cwproxy/internal/exchange"
	"github.com/awsutils/cwproxy/internal/transport"
)

// A Monitor looks after a pool's backends. It must be comparable, such as a pointer.
type Monitor interface {
	// Watch is called when a backend joins the pool, or the monitor does. It must not block. It may
	// call [Backend.Hold] and [Pool.Backends], as may the methods of what it returns.
	Watch(*Backend) Watch
}

// A Watch is a monitor's state for one backend. It may also be an [Observer], and one of a backend's
// watches may be a [Gate].
type Watch interface {
	// Stop is called once, when the backend or the monitor leaves, and before a successor's Watch.
	// It must release the watch's holds and take no more: attempts under way still report afterwards.
	Stop()
}

// An Observer is told how each attempt went, on the request's goroutine. It is not told of those that
// say nothing about the backend: the client's faults, the proxy's, and cancelled ones.
type Observer interface {
	Observe(Outcome)
}

// A Gate has the last word on each attempt at a backend that is in rotation.
type Gate interface {
	// Admit reports whether the request may go to the backend. It may be asked again after a no.
	// Each yes is followed by either an Outcome with the same ticket, or Abandon.
	Admit(*http.Request) (Ticket, bool)
	// Abandon gives back the ticket of an attempt that has no outcome.
	Abandon(Ticket)
}

// A Ticket is a gate's leave for one attempt.
type Ticket struct {
	// Protocol is the one to use. The zero value leaves the choice to the transport.
	Protocol transport.Protocol
	// Token is the gate's own, to know the attempt again.
	Token uint64
}

// NoGRPCStatus is the GRPCStatus of an outcome that has none.
const NoGRPCStatus = -1

// An Outcome is how one attempt went. It is known when the response ends, or already at its head if
// that is a 5xx or begins a stream other than gRPC.
type Outcome struct {
	// Status is the response's, or 0 if there was none.
	Status int
	// Failure is why there was no response, or why its body broke off. It is the backend's fault.
	Failure *exchange.Failure
	// GRPCStatus is the code that ended a gRPC call.
	GRPCStatus int
	// Latency is the time to the response's head, or to the failure in its place.
	Latency time.Duration
	// At is when that time ended, which spares observers a look at the clock.
	At time.Time
	// Protocol is the response's, or without one, the ticket's.
	Protocol transport.Protocol
	Ticket   Ticket
}

// Failed reports a failure, a 5xx, or a gRPC status that blames the server.
func (o Outcome) Failed() bool {
	const deadlineExceeded, resourceExhausted, internal, unavailable, dataLoss = 4, 8, 13, 14, 15
	switch o.GRPCStatus {
	case deadlineExceeded, resourceExhausted, internal, unavailable, dataLoss:
		return true
	}
	return o.Failure != nil || o.Status >= http.StatusInternalServerError
}
