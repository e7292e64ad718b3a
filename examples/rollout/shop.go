package main

import (
	"fmt"
	"net/http"
	"sync/atomic"
)

// shop returns one version of a tiny shop. Version 2 has two faults: it renames price_cents, and
// every other checkout fails.
func shop(version int) http.Handler {
	price := "price_cents"
	if version == 2 {
		price = "price"
	}
	reply := func(w http.ResponseWriter, status int, body string) {
		w.Header().Set("Content-Type", "application/json")
		w.WriteHeader(status)
		fmt.Fprintln(w, body)
	}
	var checkouts atomic.Int64
	mux := http.NewServeMux()
	mux.HandleFunc("GET /products", func(w http.ResponseWriter, _ *http.Request) {
		reply(w, http.StatusOK, `[{"id":1,"name":"Teapot"}]`)
	})
	mux.HandleFunc("GET /products/1", func(w http.ResponseWriter, _ *http.Request) {
		reply(w, http.StatusOK, fmt.Sprintf(`{"id":1,"name":"Teapot",%q:2400}`, price))
	})
	mux.HandleFunc("GET /checkout", func(w http.ResponseWriter, _ *http.Request) {
		if version == 2 && checkouts.Add(1)%2 == 0 {
			reply(w, http.StatusInternalServerError, `{"error":"the till is stuck"}`)
			return
		}
		reply(w, http.StatusOK, `{"total_cents":2400}`)
	})
	return mux
}
