package main

import (
	"compress/gzip"
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"time"
)

const cataloguePath = "/api/catalogue"

// gzipScenarios measures compressing. The levels of the two libraries differ, so sizes are shown.
func gzipScenarios() []scenario {
	const config = "[service]\nlisten = '${LISTEN}'\n[telemetry]\ntraffic_log = 'off'\n" +
		"[[proxy.mapping]]\nservice = 'http://${ORIGIN}'\nrewrite_host = false\n"
	const directives = "gzip on; gzip_vary on; gzip_types application/json; gzip_comp_level 3;"
	size := metric{"bytes/answer", 0, func(s sample) float64 { return float64(s.bytes) / float64(s.requests) }}
	return []scenario{{
		name:       "gzip",
		title:      fmt.Sprintf("64 connections, %d bytes of JSON gzipped for each, no log", len(catalogue())),
		contenders: []contender{gateway("cwproxy", config), nginx(nginxOptions{server: directives})},
		baseline:   "nginx",
		metrics:    append(requestMetrics(), size),
		targets: []target{
			{contender: "cwproxy", metric: cpuPerRequest(), atMost: 1, against: "nginx"},
			{contender: "cwproxy", metric: size, atMost: 1.05, against: "nginx"},
		},
		origins: catalogueOrigin,
		before:  checkGzip,
		load: func(ctx context.Context, t *trial, d time.Duration) (work, error) {
			return t.wrk(ctx, d, t.url(cataloguePath), "Accept-Encoding: gzip")
		},
	}}
}

// catalogue returns a list such as an API would, the same each time.
func catalogue() string {
	random := rand.New(rand.NewPCG(1, 2)) //nolint:gosec // sample data
	words := strings.Fields("blue red small large ceramic steel wooden glass mug plate lamp chair home garden")
	word := func() string { return words[random.IntN(len(words))] }
	items := make([]string, 300)
	for i := range items {
		items[i] = fmt.Sprintf(`{"id":%d,"sku":"%08x","name":"%s %s %s","price":%.2f,"tags":[%q],"stock":%d}`,
			4000+i, random.Uint32(), word(), word(), word(), random.Float64()*100, word(), random.IntN(500))
	}
	return "[" + strings.Join(items, ",") + "]"
}

func catalogueOrigin(ctx context.Context, l *lab) ([]string, error) {
	file := filepath.Join(l.root, "catalogue")
	if err := os.WriteFile(file, []byte(catalogue()), 0o600); err != nil {
		return nil, err
	}
	addr, err := l.startNginx(ctx, "",
		fmt.Sprintf("location = %s { default_type application/json; alias %s; }", cataloguePath, file))
	return []string{addr}, err
}

// checkGzip makes sure that a contender sends the whole catalogue, gzipped.
func checkGzip(ctx context.Context, t *trial) error {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, t.url(cataloguePath), nil)
	if err != nil {
		return err
	}
	req.Header.Set("Accept-Encoding", "gzip")
	var packed strings.Builder
	if _, err := send(req, &packed); err != nil {
		return err
	}
	r, err := gzip.NewReader(strings.NewReader(packed.String()))
	if err != nil {
		return fmt.Errorf("GET %s: %w", cataloguePath, err)
	}
	text, err := io.ReadAll(r)
	if err == nil && string(text) != catalogue() {
		return fmt.Errorf("GET %s: the answer differs from the origin's", cataloguePath)
	}
	return err
}
