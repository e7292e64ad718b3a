package pool

import (
	"context"
	"errors"
	"math/rand/v2"
	"net/http"
	"strconv"
	"time"

	"github.com/awsutils/cwproxy/internal/exchange"
	"github.com/awsutils/cwproxy/internal/transport"
)

// NoBackend is the cause when a pool has no backend to give a request to.
const NoBackend exchange.Cause = "no_healthy_backends"

const (
	// maxUnreachable bounds the backends that one round trip fails to reach before it gives up.
	maxUnreachable = 16
	// timeOnePickIn says how few picks are timed, as reading the clock costs more than picking.
	timeOnePickIn = 64
)

// Unavailable returns the failure for a request that no backend could be found for.
func Unavailable() *exchange.Failure {
	return exchange.Refusal(http.StatusServiceUnavailable, NoBackend,
		errors.New("no backend is in rotation; see `cwctl proxy backends`"))
}

// RoundTrip implements [http.RoundTripper]. A request of which a backend got nothing goes to
// another, whatever its method.
func (p *Pool) RoundTrip(req *http.Request) (*http.Response, error) {
	x, r := exchange.Of(req), p.rotation.Load()
	if r.direct != nil && x.Rivals == nil {
		return r.direct.Transport().Send(req, transport.Attempt{Retire: x.Retire})
	}
	return p.balance(req, x, r)
}

func (p *Pool) balance(req *http.Request, x *exchange.Exchange, r *rotation) (res *http.Response, err error) {
	earlier := len(x.Tried)
	for range maxUnreachable {
		var found bool
		a := attempt{ctx: req.Context(), start: time.Now()}
		if a.choice, found = r.pick(req, x, earlier); !found {
			break
		}
		if r.meters.selects.Inc(); p.metrics != nil && rand.IntN(timeOnePickIn) == 0 {
			r.meters.selectLatency.Observe(time.Since(a.start))
		}
		x.Tried = append(x.Tried, a.backend.ID)
		if res, err = a.send(req, x); err == nil || !exchange.AsFailure(err).Unsent || a.ctx.Err() != nil {
			return res, err
		}
		r = p.rotation.Load()
	}
	if err != nil {
		return nil, err
	}
	if x.Hedge {
		return nil, Unavailable()
	}
	if r.meters.selectFailures.Inc(); r.LastResort != nil {
		return r.LastResort.RoundTrip(req)
	}
	return nil, Unavailable()
}

// An attempt is one request at one backend. It is active until the response's body ends.
type attempt struct {
	choice
	ctx      context.Context
	start    time.Time
	outcome  Outcome
	reported bool
}

func (a *attempt) send(req *http.Request, x *exchange.Exchange) (*http.Response, error) {
	b, o := a.backend, &a.outcome
	o.Ticket = a.ticket
	b.Load.Active.Add(1)
	b.meters.begin()
	res, err := a.setup.Transport.Send(req, transport.Attempt{Protocol: o.Ticket.Protocol, Retire: x.Retire})
	if b.Addr.IsValid() {
		x.Backend = b.ID
	}
	o.Latency = time.Since(a.start)
	o.At, o.Protocol, o.GRPCStatus = a.start.Add(o.Latency), o.Ticket.Protocol, NoGRPCStatus
	if err != nil {
		a.fail(exchange.AsFailure(err))
		a.end(o.Latency, 0)
		return nil, err
	}
	if req.ContentLength > 0 {
		b.meters.sent.Add(req.ContentLength)
	}
	o.Status, o.Protocol = res.StatusCode, transport.Protocol(res.ProtoMajor)
	grpc := res.ProtoMajor > 1 && transport.IsGRPC(res.Header.Get("Content-Type"))
	if grpc {
		o.GRPCStatus = grpcStatus(res.Header) // a trailers-only answer has it here
	}
	// Most responses have arrived whole by now, and need no wrapper.
	if arrived := int64(exchange.Buffered(res.Body)); res.Body == http.NoBody ||
		arrived > 0 && arrived == res.ContentLength {
		a.report()
		a.end(o.Latency, arrived)
		return res, nil
	}
	if o.Failed() || o.GRPCStatus != NoGRPCStatus || !grpc && res.ContentLength <= 0 {
		a.report()
	}
	res.Body = a.follow(res, grpc)
	return res, nil
}

// report tells all who learn from the outcome, unless they have been told.
func (a *attempt) report() {
	if a.reported {
		return
	}
	a.reported = true
	b, failed := a.backend, a.outcome.Failed()
	if b.attempts.Add(1); failed {
		b.failures.Add(1)
	}
	b.Load.Record(a.outcome.Latency, failed)
	for _, observer := range a.setup.observers {
		observer.Observe(a.outcome)
	}
	if a.outcome.Failure != nil {
		b.countFailure(a.setup)
	} else {
		b.forgive()
	}
}

// fail reports a failure if it is the backend's own. An attempt that ran into the route's total
// timeout is, but one that was called off is not.
func (a *attempt) fail(f *exchange.Failure) {
	if f.Culprit() != exchange.Backend || a.ctx.Err() != nil && !f.Timeout() {
		a.abandon()
		return
	}
	a.outcome.Failure = f
	a.report()
}

// abandon leaves the attempt without an outcome, unless it has one.
func (a *attempt) abandon() {
	if gate := a.setup.gate; gate != nil && !a.reported {
		gate.Abandon(a.ticket)
	}
	a.reported = true
}

func (a *attempt) end(took time.Duration, received int64) {
	a.backend.Load.Active.Add(-1)
	a.backend.meters.end(took, received)
}

func grpcStatus(h http.Header) int {
	if values := h["Grpc-Status"]; len(values) > 0 {
		if code, err := strconv.Atoi(values[0]); err == nil && code >= 0 {
			return code
		}
	}
	return NoGRPCStatus
}
