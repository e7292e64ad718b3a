package transport

import (
	"context"
	"net/http"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/awsutils/cwproxy/internal/exchange"
)

// A stopwatch gives a round tripper that knows only contexts the timeouts that the native engine
// has: it runs while the backend is being waited for, and never while the client is.
type stopwatch struct {
	ctx     context.Context
	cancel  context.CancelCauseFunc
	limits  exchange.Timeouts
	interim exchange.InterimWriter
	body    *timedUpload // nil if the request has none
	done    func()       // called when the attempt is over

	headSent, ended atomic.Bool

	mu       sync.Mutex
	timer    *time.Timer
	upload   uploadState
	waiting  bool // for the response
	answered bool // the round trip has returned
}

type uploadState uint8

const (
	uploadOver     uploadState = iota
	uploadFetching             // waiting for the client
	uploadSending              // waiting for the backend
)

func (s *stopwatch) wroteHead() {
	s.headSent.Store(true)
	s.update(func() { s.waiting = s.waiting || !s.answered })
}

func (s *stopwatch) setUpload(state uploadState) { s.update(func() { s.upload = state }) }
func (s *stopwatch) setWaiting(waiting bool)     { s.update(func() { s.waiting = waiting }) }

// update makes a change, and starts the time that is allowed in the state it leads to.
func (s *stopwatch) update(change func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	change()
	var limit time.Duration
	switch {
	case s.ctx.Err() != nil:
	case s.upload == uploadSending && !s.answered:
		limit = s.limits.Send
	case s.upload != uploadFetching && s.waiting:
		limit = s.limits.Read
	}
	switch {
	case limit > 0 && s.timer == nil:
		s.timer = time.AfterFunc(limit, s.expire)
	case limit > 0:
		s.timer.Reset(limit)
	case s.timer != nil:
		s.timer.Stop()
	}
}

func (s *stopwatch) expire() {
	s.cancel(&exchange.Failure{Cause: exchange.BackendTimeout, Err: os.ErrDeadlineExceeded})
}

// relay passes on a 1xx response, unless it comes too late for the handler.
func (s *stopwatch) relay(status int, header http.Header) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.interim != nil && !s.answered {
		s.interim.WriteInterim(status, header)
	}
}

// finish takes the results of the round trip, and goes on timing the response's body.
func (s *stopwatch) finish(res *http.Response, err error) (*http.Response, error) {
	s.update(func() { s.answered, s.waiting = true, false })
	switch {
	case err != nil:
		defer s.end()
		return nil, Classify(s.ctx, err)
	case res.StatusCode == http.StatusSwitchingProtocols || res.Body == http.NoBody:
		s.end()
	default:
		res.Body = &timedDownload{ReadCloser: res.Body, watch: s}
	}
	return res, nil
}

func (s *stopwatch) end() {
	s.update(func() { s.cancel(nil) })
	if !s.ended.Swap(true) {
		s.done()
	}
}
