package main

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"strconv"
	"strings"
	"time"
)

const (
	idPrefix    = "soak/id/" // in a path, the id is then a segment that templates recognize
	fieldPrefix = "X-Soak-"
	consumers   = 4
)

// A ticket is all about one exchange. It follows from the path alone, so client and origin each
// know what the other must have sent.
type ticket struct {
	route    route
	id       uint64
	method   string
	consumer int
	up, down message
}

// A message is the request or the answer of a ticket.
type message struct {
	route      route
	id         uint64
	fromClient bool

	size   int
	parts  int
	pause  time.Duration // between parts
	sized  bool          // it has a Content-Length
	fields uint64        // a bit for each optional header field
}

func newTicket(r route, id uint64) ticket {
	rng := rand.New(rand.NewPCG(id, 0))
	t := ticket{route: r, id: id, consumer: rng.IntN(consumers)}
	t.up, t.down = drawMessage(rng, r, id, true), drawMessage(rng, r, id, false)
	t.method = pick(rng, http.MethodGet, http.MethodPost, http.MethodPut)
	switch {
	case r == call:
		t.method, t.up.sized, t.down.sized, t.up.parts = http.MethodPost, false, false, t.down.parts
	case r == tunnel:
		t.method, t.up.parts = http.MethodGet, t.down.parts
	case t.method == http.MethodGet || !r.takesUploads():
		t.method, t.up.size, t.up.parts, t.up.sized = http.MethodGet, 0, 0, true
	}
	if r == events {
		t.down.sized = false
	}
	return t
}

func drawMessage(rng *rand.Rand, r route, id uint64, fromClient bool) message {
	m := message{
		route: r, id: id, fromClient: fromClient,
		size: drawSize(rng), parts: 1 + rng.IntN(5), sized: rng.IntN(2) == 0, fields: rng.Uint64N(64),
	}
	if rng.IntN(5) == 0 || r == events { // slow enough for a fault to catch it midway
		m.pause = time.Duration(rng.IntN(100)) * time.Millisecond
	}
	return m
}

func drawSize(rng *rand.Rand) int {
	switch n := rng.IntN(100); {
	case n < 10:
		return 0
	case n < 70:
		return rng.IntN(2 << 10)
	case n < 85:
		return 1<<(10+rng.IntN(7)) - 1 + rng.IntN(3) // at the edge of a buffer
	case n < 99:
		return rng.IntN(128 << 10)
	default:
		return rng.IntN(5 << 20)
	}
}

func pick[T any](rng *rand.Rand, from ...T) T { return from[rng.IntN(len(from))] }

func name(id uint64) string { return fmt.Sprintf("%s%016x", idPrefix, id) }

func (t ticket) path() string { return "/" + string(t.route) + "/" + name(t.id) }

func parseTicket(path string) (ticket, bool) {
	r, hex, _ := strings.Cut(strings.TrimPrefix(path, "/"), "/"+idPrefix)
	id, err := strconv.ParseUint(hex, 16, 64)
	return newTicket(route(r), id), err == nil
}

// header returns the message's own fields. Their names vary too, so that one left over from an
// earlier exchange stands out.
func (m message) header() http.Header {
	h := http.Header{fieldPrefix + "Id": {name(m.id)}}
	for i := range 6 {
		if m.fields>>i&1 == 1 {
			h.Set(fieldPrefix+strconv.Itoa(i), strings.Repeat(name(m.id), 1+i*int(m.fields)/8))
		}
	}
	return h
}

// pieces returns the body as it is written. It repeats a random block, with the id and the offset
// stamped on each copy, so that no stretch of it fits another place or another body.
func (m message) pieces() [][]byte {
	rng := rand.New(rand.NewPCG(m.id, uint64(m.size)<<8|m.fields))
	block := make([]byte, min(m.size, 1000))
	for i := range block {
		block[i] = 'A' + byte(rng.Uint64()%26)
	}
	text := make([]byte, 0, m.size+len(block)+64)
	for len(text) < m.size {
		text = append(fmt.Appendf(text, "%s@%d", name(m.id), len(text)), block...)
	}
	pieces := make([][]byte, m.parts)
	for i := range pieces {
		pieces[i] = m.route.frame(text[m.size*i/m.parts:m.size*(i+1)/m.parts], m.fromClient)
	}
	return pieces
}
