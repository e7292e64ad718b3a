package main

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strconv"
	"time"

	"golang.org/x/net/websocket"
)

// streamOrders sends the orders that the client has not seen, and then each new one.
func (s *shop) streamOrders(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Content-Type", "text/event-stream")
	w.Header().Set("Cache-Control", "no-store")
	fmt.Fprint(w, ": connected\n\n")

	seen, _ := strconv.Atoi(r.Header.Get("Last-Event-ID"))
	for {
		orders, ordered := s.ordersAfter(seen)
		for _, o := range orders {
			data, _ := json.Marshal(o) // a struct of numbers always encodes
			fmt.Fprintf(w, "id: %d\nevent: order\ndata: %s\n\n", o.ID, data)
			seen = o.ID
		}
		if http.NewResponseController(w).Flush() != nil {
			return
		}
		select {
		case <-ordered:
		case <-time.After(15 * time.Second):
			fmt.Fprint(w, ": still here\n\n") // keeps proxies from timing the stream out
		case <-r.Context().Done():
			return
		case <-s.closing:
			return
		}
	}
}

// echo sends each message back, text as text and binary as binary.
func echo(conn *websocket.Conn) {
	defer conn.Close() // answers the client's close frame
	var data []byte
	var kind byte
	codec := websocket.Codec{
		Unmarshal: func(d []byte, k byte, _ any) error { data, kind = d, k; return nil },
		Marshal:   func(any) ([]byte, byte, error) { return data, kind, nil },
	}
	for {
		if codec.Receive(conn, nil) != nil || codec.Send(conn, nil) != nil {
			return
		}
	}
}
