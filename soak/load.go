package main

import (
	"context"
	"crypto/tls"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/awsutils/cwproxy/e2e/harness"
)

// A lane is one kind of client, and a row of the report.
type lane struct {
	name      string
	protocols []harness.Protocol // each connection takes one
	routes    []route            // each exchange takes one
	reuse     int                // the most exchanges in a row on a connection
	pipelined bool
}

func ordinaryRoutes() []route {
	return []route{plain, compressed, cached, keyed, limited, token, secure}
}

func lanes() []lane {
	over := func(protocols ...harness.Protocol) []harness.Protocol { return protocols }
	http1, ordinary := over(harness.HTTP1, harness.HTTPS), append(ordinaryRoutes(), plain, plain)
	return []lane{
		{name: "HTTP/1.1", protocols: over(harness.HTTP1), routes: ordinary, reuse: 200},
		{name: "HTTP/1.1 once", protocols: http1, routes: ordinary, reuse: 1},
		{name: "HTTP/1.1 pipelined", protocols: http1, routes: ordinary, reuse: 20, pipelined: true},
		{name: "HTTP/1.1 over TLS", protocols: over(harness.HTTPS), routes: ordinary, reuse: 200},
		{name: "h2c", protocols: over(harness.H2C), routes: ordinary, reuse: 200},
		{name: "HTTP/2", protocols: over(harness.HTTP2), routes: ordinary, reuse: 200},
		{name: "HTTP/3", protocols: over(harness.HTTP3), routes: ordinary, reuse: 200},
		{name: "WebSocket", protocols: http1, routes: []route{tunnel}, reuse: 1},
		{name: "event stream", protocols: harness.Protocols(), routes: []route{events}, reuse: 20},
		{name: "gRPC", protocols: over(harness.H2C, harness.HTTP2), routes: []route{call}, reuse: 50},
		{name: "FastCGI", protocols: harness.Protocols(), routes: []route{script}, reuse: 20},
	}
}

const (
	connsPerLane   = 3
	streamsPerConn = 3
	cachedObjects  = 32
)

// A load is all the clients.
type load struct {
	book          *ledger
	addr, tlsAddr string
	tls           *tls.Config
	token         string
	rate          int
	rng           *rand.Rand
}

func newLoad(r *rig, opts options) *load {
	return &load{
		book: r.book, addr: r.proxy.Addr, tlsAddr: r.proxy.TLSAddr(), tls: r.ca.ClientConfig(host),
		token: r.token, rate: opts.rate, rng: rand.New(rand.NewPCG(opts.seed, 0)),
	}
}

// during keeps the load up while f runs. It then lets the exchanges end, and closes every connection.
func (l *load) during(f func()) {
	var clients sync.WaitGroup
	defer clients.Wait()
	ctx, stop := context.WithCancel(context.Background())
	defer stop()
	all := lanes()
	for _, lane := range all {
		pace := time.NewTicker(time.Second * time.Duration(len(all)) / time.Duration(l.rate))
		defer pace.Stop()
		for range connsPerLane {
			c := client{load: l, lane: lane, pace: pace.C, stop: ctx.Done(), rng: fork(l.rng)}
			clients.Go(c.run)
		}
	}
	f()
}

func fork(rng *rand.Rand) *rand.Rand { return rand.New(rand.NewPCG(rng.Uint64(), rng.Uint64())) }

// A client makes one connection after another.
type client struct {
	*load
	lane lane
	pace <-chan time.Time
	stop <-chan struct{}
	rng  *rand.Rand
}

func (c client) run() {
	for c.awaitTurn() {
		protocol := pick(c.rng, c.lane.protocols...)
		use := c.converse
		if c.lane.pipelined {
			use = c.pipeline
		}
		if err := use(protocol); err != nil {
			c.book.breach("%s: connect by %s: %v", c.lane.name, protocol, err)
		}
	}
}

// awaitTurn reports false once the load is to end.
func (c client) awaitTurn() bool {
	select {
	case <-c.pace:
		return true
	case <-c.stop:
		return false
	}
}

// draw returns a new ticket. Only those of the cache repeat, so that it has hits.
func (c client) draw(r route) ticket {
	if r == cached {
		return newTicket(r, c.rng.Uint64N(cachedObjects))
	}
	return newTicket(r, c.rng.Uint64())
}

// converse uses one connection, with several streams at once if its protocol has them.
func (c client) converse(protocol harness.Protocol) error {
	conn, err := c.connect(protocol)
	if err != nil {
		return err
	}
	defer conn.Close()
	if protocol == harness.HTTP1 || protocol == harness.HTTPS {
		c.repeat(conn, protocol, false)
		return nil
	}
	var streams sync.WaitGroup
	for i := range streamsPerConn {
		stream := c
		stream.rng = fork(c.rng)
		streams.Go(func() {
			if i == 0 || stream.awaitTurn() {
				stream.repeat(conn, protocol, true)
			}
		})
	}
	streams.Wait()
	return nil
}

// repeat makes exchanges in a row. A multiplexed connection must outlive any failure of one.
func (c client) repeat(conn connection, protocol harness.Protocol, multiplexed bool) {
	for n := 1 + c.rng.IntN(c.lane.reuse); ; {
		t, began := c.draw(pick(c.rng, c.lane.routes...)), time.Now()
		a, reusable := c.exchange(conn, protocol, t)
		c.book.record(c.lane.name, t, began, a)
		if n--; n == 0 || !reusable && !multiplexed || !c.awaitTurn() {
			return
		}
	}
}
