package main

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"fmt"
	"net"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"
)

// answerTimeout is how long after a load's end its last answer may come.
const answerTimeout = 30 * time.Second

// A client asks for apiPath as a browser would, over a fixed set of connections. Unlike wrk's,
// they stay open from one load to the next, and a load ends with no request under way. It reads
// answers without allocating, so that its own garbage collector stays out of the latencies.
type client struct {
	conns   []*clientConn
	request []byte
	// overloads says that the load is meant to be too much. A 503 is then counted and is no error,
	// and a request for which no connection comes free within maxLateness is not sent.
	overloads bool
}

const maxLateness = 100 * time.Millisecond

type clientConn struct {
	net.Conn
	answers *bufio.Reader
	done    work // in the present load
}

// dialClient opens n connections to addr.
func dialClient(ctx context.Context, addr string, n int) (*client, error) {
	c := &client{request: fmt.Appendf(nil, "GET %s HTTP/1.1\r\nHost: %s\r\n%s\r\n\r\n",
		apiPath, addr, strings.Join(browserHeaders(), "\r\n"))}
	for range n {
		conn, err := new(net.Dialer).DialContext(ctx, "tcp", addr)
		if err != nil {
			c.close()
			return nil, err
		}
		c.conns = append(c.conns, &clientConn{Conn: conn, answers: bufio.NewReaderSize(conn, 1024)})
	}
	return c, nil
}

// connect returns the trial's client, which opens its n connections at the first call.
func (t *trial) connect(ctx context.Context, n int) (_ *client, err error) {
	if t.client == nil {
		t.client, err = dialClient(ctx, t.addr, n)
	}
	return t.client, err
}

func (c *client) close() {
	for _, conn := range c.conns {
		_ = conn.Close()
	}
}

// saturate keeps every connection busy for d, and for one request at least.
func (c *client) saturate(ctx context.Context, d time.Duration) (work, error) {
	end := time.Now().Add(d)
	return c.run(ctx, d, func(conn *clientConn) error {
		for {
			if err := c.ask(conn, time.Now()); err != nil || time.Now().After(end) {
				return err
			}
		}
	})
}

// offer sends rate requests a second for d, whatever comes back. Latency counts from the time at
// which a request was due, so a stall also shows in the requests that it held up.
func (c *client) offer(ctx context.Context, rate float64, d time.Duration) (work, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	count := int(rate * d.Seconds())
	schedule, paced := make(chan time.Time, count), make(chan error, 1)
	go func() {
		defer close(schedule)
		paced <- pace(ctx, time.Duration(float64(time.Second)/rate), count, schedule)
	}()
	done, err := c.run(ctx, d, func(conn *clientConn) error {
		for due := range schedule {
			if c.overloads && time.Since(due) > maxLateness {
				conn.done.unsent++
			} else if err := c.ask(conn, due); err != nil {
				return err
			}
		}
		return nil
	})
	cancel()
	return done, cmp.Or(err, <-paced)
}

// steadily returns a load of rate requests a second on so many connections.
func steadily(rate float64, conns int) func(context.Context, *trial, time.Duration) (work, error) {
	return func(ctx context.Context, t *trial, d time.Duration) (work, error) {
		c, err := t.connect(ctx, conns)
		if err != nil {
			return work{}, err
		}
		return c.offer(ctx, rate, d)
	}
}

// run has drive use every connection at once for about d, and adds up what they got done.
func (c *client) run(ctx context.Context, d time.Duration, drive func(*clientConn) error) (work, error) {
	defer context.AfterFunc(ctx, c.close)()
	errs, began := make([]error, len(c.conns)), time.Now()
	var driving sync.WaitGroup
	for i, conn := range c.conns {
		conn.done = work{latencies: conn.done.latencies[:0]}
		_ = conn.SetDeadline(began.Add(d + answerTimeout)) // a closed connection fails in drive
		driving.Go(func() { errs[i] = drive(conn) })
	}
	driving.Wait()
	total := work{elapsed: time.Since(began)}
	for _, conn := range c.conns {
		total.add(conn.done)
	}
	total.rank()
	return total, cmp.Or(errs...)
}

// ask makes one request, and counts its outcome.
func (c *client) ask(conn *clientConn, due time.Time) error {
	if _, err := conn.Write(c.request); err != nil {
		return err
	}
	switch status, err := skipAnswer(conn.answers); {
	case err != nil:
		return fmt.Errorf("GET %s: %w", apiPath, err)
	case status == http.StatusOK:
		conn.done.requests++
		conn.done.latencies = append(conn.done.latencies, time.Since(due))
	case status == http.StatusServiceUnavailable && c.overloads:
		conn.done.refused++
	default:
		return fmt.Errorf("GET %s: status %d", apiPath, status)
	}
	return nil
}

// skipAnswer reads an answer that states its length, and returns its status.
func skipAnswer(r *bufio.Reader) (status int, err error) {
	line, err := r.ReadSlice('\n')
	if err != nil {
		return 0, err
	}
	rest, ok := bytes.CutPrefix(line, []byte("HTTP/1.1 "))
	if status, err = strconv.Atoi(string(rest[:min(3, len(rest))])); !ok || err != nil {
		return 0, fmt.Errorf("%q is no status line", line)
	}
	length := -1
	for len(line) > len("\r\n") {
		if line, err = r.ReadSlice('\n'); err != nil {
			return 0, err
		}
		name, value, _ := bytes.Cut(line, []byte(":"))
		if bytes.EqualFold(name, []byte("Content-Length")) {
			if length, err = strconv.Atoi(string(bytes.TrimSpace(value))); err != nil {
				return 0, fmt.Errorf("Content-Length: %w", err)
			}
		}
	}
	if length < 0 {
		return 0, fmt.Errorf("an answer with status %d has no Content-Length", status)
	}
	_, err = r.Discard(length)
	return status, err
}

// add counts a further part of a client's load. The percentiles are stale until rank is called.
func (w *work) add(more work) {
	w.requests += more.requests
	w.refused += more.refused
	w.unsent += more.unsent
	w.dials += more.dials
	w.elapsed += more.elapsed
	w.latencies = append(w.latencies, more.latencies...)
}

// rank sets the percentiles from the latencies.
func (w *work) rank() {
	if n := len(w.latencies); n > 0 {
		slices.Sort(w.latencies)
		w.p50, w.p99 = w.latencies[n/2], w.latencies[n*99/100]
	}
}
