package main

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"os"
	"strings"
	"time"
)

const (
	apiPath   = "/api/items"
	apiAnswer = `{"id":4217,"name":"Blue ceramic mug","price":12.5,"tags":["home"],"stock":12345}`

	// forwardingPath answers with a line for each forwarding header that the origin received.
	forwardingPath = "/forwarding"
)

// apiOrigin starts one origin that answers apiPath.
func apiOrigin(ctx context.Context, l *lab) ([]string, error) {
	addr, err := l.startNginx(ctx, "", apiLocation(""))
	return []string{addr}, err
}

// apiLocation returns the nginx location that answers apiPath, with further directives.
func apiLocation(more string) string {
	return fmt.Sprintf("location = %s { default_type application/json; %s return 200 '%s'; }",
		apiPath, more, apiAnswer)
}

// startNginx starts an origin on the load's core, with directives for its http and server
// blocks. It returns the address.
func (l *lab) startNginx(ctx context.Context, httpBlock, serverBlock string) (string, error) {
	const config = `%s
server {
	listen %s;
	location = /health { return 200; }
	location = %s {
		return 200 "X-Forwarded-For: $http_x_forwarded_for
			X-Forwarded-Proto: $http_x_forwarded_proto
			X-Forwarded-Host: $http_x_forwarded_host
			X-Real-IP: $http_x_real_ip
			Via: $http_via";
	}
	%s
}`
	addr, err := freeAddr(ctx)
	if err != nil {
		return "", err
	}
	dir, err := os.MkdirTemp(l.root, "origin-")
	if err != nil {
		return "", err
	}
	size := nginxSize{workers: 1, roomy: true}
	cmd := nginxCommand(dir, size,
		fmt.Sprintf(config, httpBlock, size.listen(addr), forwardingPath, serverBlock))
	p, err := serve(ctx, cmd, dir, l.loadCPUs, addr)
	if err != nil {
		return "", fmt.Errorf("origin: %w", err)
	}
	l.onClose(p.stop)
	return addr, nil
}

// startHandler serves h inside this program, and so on the load's core. It returns the address.
func (l *lab) startHandler(ctx context.Context, h http.Handler) (string, error) {
	ln, err := listen(ctx)
	if err != nil {
		return "", err
	}
	server := &http.Server{Handler: h, ReadHeaderTimeout: time.Minute}
	go func() { _ = server.Serve(ln) }() // an early end shows as failed requests
	l.onClose(func() { _ = server.Close() })
	return ln.Addr().String(), nil
}

// checkAPI makes sure that a contender does the whole job before it is timed.
func checkAPI(ctx context.Context, t *trial) error {
	answer, err := get(ctx, t.url(apiPath))
	if err != nil {
		return err
	}
	if answer != apiAnswer {
		return fmt.Errorf("GET %s: got %q, want %q", apiPath, answer, apiAnswer)
	}
	received, err := get(ctx, t.url(forwardingPath))
	if err != nil {
		return err
	}
	for line := range strings.Lines(received) {
		if name, empty := strings.CutSuffix(strings.TrimSpace(line), ":"); empty {
			return fmt.Errorf("the origin received no %s header", name)
		}
	}
	return nil
}

// get returns the body of a small 200 answer.
func get(ctx context.Context, url string) (string, error) {
	ctx, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return "", err
	}
	var body strings.Builder
	_, err = send(req, &body)
	return body.String(), err
}

// send makes one request on a new connection, and copies the body of a 200 answer to w.
func send(req *http.Request, w io.Writer) (int64, error) {
	transport := &http.Transport{DisableCompression: true}
	defer transport.CloseIdleConnections()
	resp, err := transport.RoundTrip(req)
	if err != nil {
		return 0, fmt.Errorf("%s %s: %w", req.Method, req.URL.Path, err)
	}
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusOK {
		return 0, fmt.Errorf("%s %s: %s", req.Method, req.URL.Path, resp.Status)
	}
	return copyLarge(w, resp.Body)
}

// copyLarge copies in large reads. It hides w's ReadFrom, since io.Discard's reads only 8 kB.
func copyLarge(w io.Writer, r io.Reader) (int64, error) {
	return io.CopyBuffer(struct{ io.Writer }{w}, r, make([]byte, 256<<10))
}
