package main

import (
	"fmt"
	"net"
	"net/http"
	"time"
)

// serveBackend runs, until the program ends, a backend that answers with its name. It returns its URL.
func serveBackend(name string) (string, error) {
	ln, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return "", err
	}
	server := &http.Server{ReadHeaderTimeout: 10 * time.Second}
	server.Handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/fail" {
			w.WriteHeader(http.StatusInternalServerError)
		}
		fmt.Fprintln(w, name)
	})
	go func() { _ = server.Serve(ln) }()
	return "http://" + ln.Addr().String(), nil
}
