package main

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"
)

const (
	pageSize   = 100_000_000
	pageOrigin = "http://backend.internal"
	pageRow    = `<tr class="item"><td><a href="` + pageOrigin + `/items/4217">Blue ceramic mug</a></td>` +
		"<td>Holds a third of a litre, and goes in the dishwasher.</td><td>12.50</td></tr>\n"
	pageRows = pageSize / len(pageRow) / 1000 * 1000
)

// rewriteScenarios measures the memory that a very large page takes. nginx replaces a string where
// cwproxy reads tags, so it is there for scale only.
func rewriteScenarios() []scenario {
	const toml = "[service]\nlisten = '${LISTEN}'\n[telemetry]\ntraffic_log = 'off'\n" +
		"[[proxy.mapping]]\nservice = 'http://${ORIGIN}'\nrewrite_hosts = [['backend.internal', 'app.test']]\n"
	return []scenario{{
		name:  "rewrite",
		title: "100 MB pages with a link to rewrite in every row, one at a time",
		contenders: []contender{
			gateway("cwproxy", toml),
			nginx(nginxOptions{server: nginxStreaming +
				"sub_filter " + pageOrigin + " http://app.test; sub_filter_once off;"}),
		},
		alone:    true,
		baseline: "nginx",
		metrics:  []metric{cpuPerGigabyte(), throughput(), peakMemory()},
		targets:  []target{{contender: "cwproxy", metric: memoryGrowth(), atMost: flatMemoryMB}},
		origins: func(ctx context.Context, l *lab) ([]string, error) {
			addr, err := l.startHandler(ctx, http.HandlerFunc(serveLargePage))
			return []string{addr}, err
		},
		load: readLargePages,
	}}
}

func serveLargePage(w http.ResponseWriter, _ *http.Request) {
	w.Header().Set("Content-Type", "text/html")
	rows := strings.Repeat(pageRow, 1000)
	for range pageRows / 1000 {
		if _, err := io.WriteString(w, rows); err != nil {
			return
		}
	}
}

// readLargePages knows by a page's length that every link was rewritten.
func readLargePages(ctx context.Context, t *trial, d time.Duration) (w work, err error) {
	const want = int64(pageRows * (len(pageRow) - len(pageOrigin) + len("http://app.test")))
	ctx, cancel := context.WithTimeout(ctx, d+transferTimeout)
	defer cancel()
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, t.url("/page"), nil)
	if err != nil {
		return work{}, err
	}
	for began := time.Now(); w.elapsed < d; w.elapsed = time.Since(began) {
		n, err := send(req, io.Discard)
		if err != nil {
			return work{}, err
		}
		if n != want {
			return work{}, fmt.Errorf("the page has %d bytes, want %d", n, want)
		}
		w.requests++
		w.bytes += n
	}
	return w, nil
}
