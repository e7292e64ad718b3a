// Command kumo runs the AWS emulator github.com/sivchari/kumo and prints its URL.
//
// It takes the --host and --port of kumo's own command, which also links a client for every AWS
// service and so takes minutes longer to build.
package main

import (
	"cmp"
	"flag"
	"fmt"
	"io"
	"log"
	"net"
	"os"
	"strings"

	"github.com/sivchari/kumo"
)

func main() {
	host := flag.String("host", cmp.Or(os.Getenv("KUMO_HOST"), "127.0.0.1"), "address to listen on")
	port := flag.String("port", cmp.Or(os.Getenv("KUMO_PORT"), "4566"), "port; 0 picks a free one")
	flag.Parse()

	listener, err := net.Listen("tcp", net.JoinHostPort(*host, *port))
	if err != nil {
		log.Fatal(err)
	}
	emulator := strings.TrimPrefix(kumo.NewServer().URL, "http://")
	fmt.Printf("http://%s\n", listener.Addr())
	for {
		client, err := listener.Accept()
		if err != nil {
			log.Fatal(err)
		}
		go relay(client, emulator)
	}
}

// relay passes bytes unchanged between client and the emulator, which picks its own port.
func relay(client net.Conn, emulator string) {
	defer client.Close()
	server, err := net.Dial("tcp", emulator)
	if err != nil {
		log.Print(err)
		return
	}
	go func() {
		defer server.Close()
		_, _ = io.Copy(server, client) // a broken connection shows at the client
	}()
	_, _ = io.Copy(client, server)
}
