// Shop is a small web application to put behind cwproxy. It keeps everything in memory.
//
//	GET  /health
//	GET  /products, /products/{id}
//	POST /orders                     {"product_id": 1, "quantity": 2}
//	GET  /orders, /orders/{id}
//	GET  /events                     each new order, as a server-sent event
//	GET  /ws                         a WebSocket that echoes each message
package main

import (
	"cmp"
	"context"
	"flag"
	"log"
	"net"
	"net/http"
	"os"
	"os/signal"
	"syscall"
	"time"
)

func main() {
	host := flag.String("host", "127.0.0.1", "address to listen on")
	port := flag.String("port", cmp.Or(os.Getenv("PORT"), "8080"), "port to listen on; also PORT")
	flag.Parse()

	listener, err := net.Listen("tcp", net.JoinHostPort(*host, *port))
	if err != nil {
		log.Fatal(err)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	log.Printf("shop is listening on http://%s", listener.Addr())
	err = serve(ctx, listener)
	stop()
	if err != nil {
		log.Fatal(err)
	}
}

// serve runs the shop until ctx ends, and then lets the requests under way finish.
func serve(ctx context.Context, listener net.Listener) error {
	server := &http.Server{Handler: newShop(ctx.Done()).routes(), ReadHeaderTimeout: 10 * time.Second}
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(listener) }()
	select {
	case err := <-failed:
		return err
	case <-ctx.Done():
		drain, cancel := context.WithTimeout(context.Background(), 10*time.Second)
		defer cancel()
		return server.Shutdown(drain)
	}
}
