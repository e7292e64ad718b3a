package main

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"net/http"
	"slices"
	"strconv"
	"time"
)

const (
	healthPath = "/health"
	// The example of RFC 6455, section 1.3.
	webSocketKey, webSocketAccept = "dGhlIHNhbXBsZSBub25jZQ==", "s3pPLMBiTxaQ9kYGzzhZRbK+xOo="
)

// An origin is the application behind every pool. It checks each request against its ticket.
type origin struct{ book *ledger }

func (o origin) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if r.URL.Path == healthPath {
		return
	}
	if err := serve(w, r); err != nil {
		o.book.breach("an origin got a wrong request, %s %s: %v", r.Method, r.URL, err)
	}
}

// serve returns an error only for a wrong request. One that visibly breaks off is not wrong.
func serve(w http.ResponseWriter, r *http.Request) error {
	t, ok := parseTicket(r.URL.Path)
	if !ok || r.Method != t.method {
		return fmt.Errorf("want %s %s", t.method, t.path())
	}
	if err := cmp.Or(sameFields(r.Header, t.up.header()), sameCaller(r.Header, t)); err != nil {
		return err
	}
	maps.Copy(w.Header(), t.down.header())
	w.Header().Set("Content-Type", t.route.contentType())
	switch t.route {
	case tunnel:
		return serveTunnel(w, t)
	case call:
		return serveCall(w, r, t)
	}
	if complete, err := receiveRest(r.Body, slices.Concat(t.up.pieces()...)); !complete {
		clear(w.Header())
		w.WriteHeader(http.StatusBadRequest) // which no client may see
		return err
	}
	if t.down.sized {
		w.Header().Set("Content-Length", strconv.Itoa(t.down.size))
	}
	for _, piece := range t.down.pieces() {
		time.Sleep(t.down.pause)
		send(w, piece)
	}
	return nil
}

func sameCaller(h http.Header, t ticket) error {
	var want []string
	switch t.route {
	case keyed:
		want = []string{consumerName(t.consumer)}
	case token:
		want = []string{tokenUser}
	}
	got := slices.Compact(slices.Concat(h["X-Consumer-Name"], h["X-Hexon-User"]))
	if !slices.Equal(got, want) {
		return fmt.Errorf("the caller is %q, want %q", got, want)
	}
	return nil
}

// receiveRest reads a body to its end, which must be that of want unless the body visibly breaks.
func receiveRest(body io.Reader, want []byte) (complete bool, err error) {
	got, cut := io.ReadAll(body)
	if err := samePrefix(got, want); err != nil || cut != nil {
		return false, err
	}
	if len(got) < len(want) {
		return false, fmt.Errorf("%d of %d bytes passed for the whole", len(got), len(want))
	}
	return true, nil
}

func send(w http.ResponseWriter, piece []byte) {
	_, _ = w.Write(piece) // the client tells what arrived
	_ = http.NewResponseController(w).Flush()
}

// converse answers each piece of the request with one of the answer.
func converse(t ticket, from io.Reader, reply func([]byte)) (complete bool, err error) {
	down := t.down.pieces()
	for i, want := range t.up.pieces() {
		got := make([]byte, len(want))
		n, cut := io.ReadFull(from, got)
		if err := samePrefix(got[:n], want); err != nil {
			return false, err
		}
		if cut == io.EOF && t.route == call {
			return false, fmt.Errorf("%d of %d messages passed for the whole", i, t.up.parts)
		} else if cut != nil {
			return false, nil
		}
		time.Sleep(t.down.pause)
		reply(down[i])
	}
	return true, nil
}

func serveCall(w http.ResponseWriter, r *http.Request, t ticket) error {
	complete, err := converse(t, r.Body, func(piece []byte) { send(w, piece) })
	if complete {
		complete, err = receiveRest(r.Body, nil)
	}
	if complete {
		w.Header().Set(http.TrailerPrefix+"Grpc-Status", "0")
		w.Header().Set(http.TrailerPrefix+fieldPrefix+"End", name(t.id))
	}
	return err
}

func serveTunnel(w http.ResponseWriter, t ticket) error {
	w.Header().Set("Connection", "Upgrade")
	w.Header().Set("Upgrade", "websocket")
	w.Header().Set("Sec-WebSocket-Accept", webSocketAccept)
	w.WriteHeader(http.StatusSwitchingProtocols)
	conn, buffered, err := http.NewResponseController(w).Hijack()
	if err != nil {
		return nil // the connection is gone
	}
	defer conn.Close()
	_, err = converse(t, buffered, func(piece []byte) { _, _ = conn.Write(piece) })
	return err
}
