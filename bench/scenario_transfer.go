package main

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"
)

const (
	largeFile       = "large.bin"
	largeSize       = int64(gigabyte)
	transferTimeout = 2 * time.Minute
	// flatMemoryMB is the gain that still counts as flat: room for buffers, but not for a body.
	flatMemoryMB = 10

	nginxStreaming = `proxy_buffering off;
	proxy_request_buffering off;
	proxy_buffer_size 256k;
	proxy_buffers 4 256k;
	client_body_buffer_size 256k;
	client_max_body_size 0;`
	haproxySplicing = "option splice-request\n\toption splice-response"
)

func downloadScenario() scenario {
	s := transferScenario("download", "1 GB answers, one at a time", download)
	s.origins = func(ctx context.Context, l *lab) ([]string, error) {
		if err := createLargeFile(l); err != nil {
			return nil, err
		}
		addr, err := l.startNginx(ctx, "sendfile on;", fmt.Sprintf(
			"location = /%s { root %q; default_type application/octet-stream; }", largeFile, l.root))
		return []string{addr}, err
	}
	return s
}

func uploadScenario() scenario {
	s := transferScenario("upload", "1 GB requests, one at a time", upload)
	s.origins = func(ctx context.Context, l *lab) ([]string, error) {
		if err := createLargeFile(l); err != nil {
			return nil, err
		}
		addr, err := l.startHandler(ctx, http.HandlerFunc(countBody))
		return []string{addr}, err
	}
	return s
}

// transferScenario returns what both directions share. Its load repeats whole transfers.
func transferScenario(name, title string, transfer func(context.Context, *trial) error) scenario {
	return scenario{
		name:  name,
		title: title,
		contenders: []contender{
			cwproxy("cwproxy", "TRAFFIC_LOG=off"),
			haproxy(haproxyOptions{proxy: haproxySplicing}),
			nginx(nginxOptions{server: nginxStreaming}),
			caddy(caddyOptions{}),
			cwproxy("cwproxy-log", "TRAFFIC_LOG=full"),
		},
		alone:    true,
		baseline: "haproxy",
		metrics:  []metric{cpuPerGigabyte(), throughput(), peakMemory()},
		targets: []target{
			{contender: "cwproxy", metric: cpuPerGigabyte(), atMost: 1.2, against: "haproxy"},
			{contender: "cwproxy", metric: memoryGrowth(), atMost: flatMemoryMB},
			{contender: "cwproxy-log", metric: memoryGrowth(), atMost: flatMemoryMB},
		},
		load: func(ctx context.Context, t *trial, d time.Duration) (work, error) {
			ctx, cancel := context.WithTimeout(ctx, d+transferTimeout)
			defer cancel()
			var w work
			for began := time.Now(); w.elapsed < d; w.elapsed = time.Since(began) {
				if err := transfer(ctx, t); err != nil {
					return work{}, err
				}
				w.requests++
				w.bytes += largeSize
			}
			return w, nil
		},
	}
}

// createLargeFile makes the body. The file is sparse, so no disk takes part.
func createLargeFile(l *lab) error {
	path := filepath.Join(l.root, largeFile)
	if err := os.WriteFile(path, nil, 0o600); err != nil {
		return err
	}
	return os.Truncate(path, largeSize)
}

func download(ctx context.Context, t *trial) error {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, t.url("/"+largeFile), nil)
	if err != nil {
		return err
	}
	n, err := send(req, io.Discard)
	if err == nil && n != largeSize {
		return fmt.Errorf("the client received %d of %d bytes", n, largeSize)
	}
	return err
}

func upload(ctx context.Context, t *trial) error {
	file, err := os.Open(filepath.Join(t.root, largeFile))
	if err != nil {
		return err
	}
	defer file.Close()
	req, err := http.NewRequestWithContext(ctx, http.MethodPut, t.url("/"+largeFile), file)
	if err != nil {
		return err
	}
	req.ContentLength = largeSize
	req.Header.Set("Content-Type", "application/octet-stream")
	var count strings.Builder
	_, err = send(req, &count)
	if err == nil && count.String() != strconv.FormatInt(largeSize, 10) {
		return fmt.Errorf("the origin confirmed %q of %d bytes", count.String(), largeSize)
	}
	return err
}

// countBody reads a request's body and answers with its length.
func countBody(w http.ResponseWriter, r *http.Request) {
	n, err := copyLarge(io.Discard, r.Body)
	if err != nil {
		http.Error(w, err.Error(), http.StatusBadRequest)
		return
	}
	fmt.Fprint(w, n)
}
