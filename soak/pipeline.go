package main

import (
	"bufio"
	"bytes"
	"net"
	"net/http"
	"time"

	"github.com/awsutils/cwproxy/e2e/harness"
)

// pipeline uses one connection for batches of requests that do not wait for their answers.
func (c client) pipeline(protocol harness.Protocol) error {
	conn, err := c.dial(protocol)
	if err != nil {
		return err
	}
	defer conn.Close()
	answers := bufio.NewReader(conn)
	for range 1 + c.rng.IntN(c.lane.reuse) {
		// A cut connection takes unread answers with it, so a batch depends on one pool alone.
		r := pick(c.rng, c.lane.routes...)
		batch := make([]ticket, 2+c.rng.IntN(4))
		for i := range batch {
			if !c.awaitTurn() {
				return nil
			}
			batch[i] = c.draw(r)
		}
		if !c.sendBatch(conn, answers, protocol, batch) {
			break
		}
	}
	return nil
}

// sendBatch reports whether the connection can take another.
func (c client) sendBatch(conn net.Conn, answers *bufio.Reader, protocol harness.Protocol, batch []ticket) bool {
	var wire bytes.Buffer
	for _, t := range batch {
		_ = c.request(protocol, t, &upload{pieces: t.up.pieces()}).Write(&wire) // to memory
	}
	began := time.Now()
	_ = conn.SetDeadline(began.Add(patience))
	go func() { _, _ = conn.Write(wire.Bytes()) }() // a failure shows in the answers
	for _, t := range batch {
		resp, err := http.ReadResponse(answers, nil)
		a := answer{err: err}
		if err == nil {
			a = receive(resp, -1)
		}
		c.book.record(c.lane.name, t, began, a)
		if a.err != nil || resp.Close {
			return false
		}
	}
	return true
}
