package retry_test

import (
	"context"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/exchange"
	"github.com/awsutils/cwproxy/internal/forward/retry"
	"github.com/awsutils/cwproxy/internal/leaktest"
)

func TestMain(m *testing.M) { leaktest.Main(m) }

type backend func(*http.Request) (*http.Response, error)

func (b backend) RoundTrip(r *http.Request) (*http.Response, error) { return b(r) }

func policy() config.Retry {
	return config.Retry{
		MaxAttempts:       3,
		InitialBackoff:    50 * time.Millisecond,
		MaxBackoff:        250 * time.Millisecond,
		Multiplier:        2,
		Methods:           []string{"GET", "PUT", "CONNECT"},
		Statuses:          []config.StatusRange{{First: 500, Last: 500}, {First: 502, Last: 504}},
		OnTransportErrors: true,
		BodyBufferBytes:   5,
	}
}

func request(ctx context.Context, method string, body io.Reader) *http.Request {
	req, _ := http.NewRequestWithContext(ctx, method, "http://127.0.0.1/", body)
	return req
}

func answer(status int) (*http.Response, error) {
	return &http.Response{StatusCode: status, Body: http.NoBody}, nil
}

// send runs req on a fake clock against next, and returns how many attempts were made.
func send(t *testing.T, cfg config.Retry, req *http.Request, next backend) (attempts int) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		var last *http.Response
		var lastErr error
		resp, err := retry.New(cfg, backend(func(r *http.Request) (*http.Response, error) {
			attempts++
			last, lastErr = next(r)
			return last, lastErr
		})).RoundTrip(req.WithContext(t.Context()))
		if resp != last || err != lastErr { //nolint:errorlint // the very same error is wanted
			t.Errorf("got %v, %v, which is not the last outcome", resp, err)
		}
	})
	return attempts
}

func TestWhatIsRetried(t *testing.T) {
	for name, c := range map[string]struct {
		method, upgrade string
		status          int
		cause           exchange.Cause
		statusesOnly    bool
		want            int
	}{
		"success":          {method: "GET", status: 200, want: 1},
		"listed status":    {method: "GET", status: 500, want: 3},
		"end of a range":   {method: "GET", status: 504, want: 3},
		"unlisted status":  {method: "GET", status: 501, want: 1},
		"unlisted method":  {method: "POST", status: 500, want: 1},
		"CONNECT":          {method: "CONNECT", status: 500, want: 1},
		"upgrade":          {method: "GET", upgrade: "websocket", status: 500, want: 1},
		"refused":          {method: "GET", cause: exchange.ConnectFailed, want: 3},
		"closed":           {method: "GET", cause: exchange.BackendClosed, want: 3},
		"closed, when off": {method: "GET", cause: exchange.BackendClosed, statusesOnly: true, want: 1},
		"connect timeout":  {method: "GET", cause: exchange.ConnectTimeout, want: 1},
		"read timeout":     {method: "GET", cause: exchange.BackendTimeout, want: 1},
		"client left":      {method: "GET", cause: exchange.ClientLeft, want: 1},
		"our own fault":    {method: "GET", cause: exchange.Internal, want: 1},
	} {
		cfg := policy()
		cfg.OnTransportErrors = !c.statusesOnly
		req := request(t.Context(), c.method, nil)
		if c.upgrade != "" {
			req.Header.Set("Upgrade", c.upgrade)
		}
		got := send(t, cfg, req, func(*http.Request) (*http.Response, error) {
			if c.cause != "" {
				return nil, &exchange.Failure{Cause: c.cause}
			}
			return answer(c.status)
		})
		if got != c.want {
			t.Errorf("%s: %d attempts, want %d", name, got, c.want)
		}
	}
}

func TestEveryAttemptGetsTheWholeBody(t *testing.T) {
	for name, c := range map[string]struct {
		body           string
		sized, getBody bool
		want           int
	}{
		"sized, at the limit":     {body: "12345", sized: true, want: 3},
		"sized, over it":          {body: "123456", sized: true, want: 1},
		"unknown, at the limit":   {body: "12345", want: 3},
		"unknown, over it":        {body: "123456", want: 1},
		"over it, with a GetBody": {body: "123456", sized: true, getBody: true, want: 3},
	} {
		for _, early := range []bool{false, true} { // whether the backend answers before it reads
			req := request(t.Context(), "PUT", strings.NewReader(c.body))
			if !c.getBody {
				req.GetBody = nil
			}
			if !c.sized {
				req.ContentLength = -1
			}
			var bodies []io.Reader
			send(t, policy(), req, func(r *http.Request) (*http.Response, error) {
				body := io.Reader(r.Body)
				if !early {
					read, _ := io.ReadAll(body)
					body = strings.NewReader(string(read))
				}
				bodies = append(bodies, body)
				return answer(503)
			})
			if len(bodies) != c.want {
				t.Errorf("%s, early %t: %d attempts, want %d", name, early, len(bodies), c.want)
			}
			for _, body := range bodies {
				if got, err := io.ReadAll(body); string(got) != c.body || err != nil {
					t.Errorf("%s, early %t: an attempt read %q, %v", name, early, got, err)
				}
			}
		}
	}
}

func TestBackoffGrowsToItsCap(t *testing.T) {
	cfg := policy()
	cfg.MaxAttempts = 2000 // enough for the growth to overflow
	var times []time.Time
	send(t, cfg, request(t.Context(), "GET", nil), func(*http.Request) (*http.Response, error) {
		times = append(times, time.Now())
		return answer(500)
	})
	var waits []int64
	for i, at := range times[1:] {
		waits = append(waits, at.Sub(times[i]).Milliseconds())
	}
	if got, want := slices.Compact(waits), []int64{50, 100, 200, 250}; !slices.Equal(got, want) {
		t.Errorf("waited %v ms, want %v", got, want)
	}
}

// stalled is an answer of which only a part has arrived.
type stalled struct {
	*strings.Reader
	closed, waited bool
}

func (s *stalled) Read(p []byte) (int, error) {
	s.waited = s.waited || s.Len() == 0
	return s.Reader.Read(p)
}
func (s *stalled) Buffered() int { return s.Len() }
func (s *stalled) Close() error  { s.closed = true; return nil }

func TestClientThatLeavesEndsTheBackoff(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, leave := context.WithCancel(t.Context())
		time.AfterFunc(10*time.Millisecond, leave)
		start, body := time.Now(), &stalled{Reader: strings.NewReader("oops")}
		_, err := retry.New(policy(), backend(func(*http.Request) (*http.Response, error) {
			return &http.Response{StatusCode: http.StatusBadGateway, Body: body}, nil
		})).RoundTrip(request(ctx, "GET", nil))
		took := time.Since(start)
		if exchange.AsFailure(err).Cause != exchange.ClientLeft || took != 10*time.Millisecond {
			t.Errorf("got %v after %v", err, took)
		}
		if body.Len() != 0 || body.waited || !body.closed {
			t.Errorf("the discarded answer was not drained without waiting, then closed: %+v", body)
		}
	})
}

// noDone is a context whose Done must not be called.
type noDone struct{ context.Context }

func (noDone) Done() <-chan struct{} { panic("Done was called") }

func TestFirstSuccessCostsNothing(t *testing.T) {
	resp, _ := answer(200)
	rt := retry.New(policy(), backend(func(*http.Request) (*http.Response, error) { return resp, nil }))
	req := request(noDone{t.Context()}, "GET", nil)
	if n := testing.AllocsPerRun(100, func() { _, _ = rt.RoundTrip(req) }); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

func TestOneAttemptAddsNoStage(t *testing.T) {
	cfg, next := policy(), &http.Transport{}
	cfg.MaxAttempts = 1
	if got := retry.New(cfg, next); got != next {
		t.Errorf("New returned a %T", got)
	}
}
