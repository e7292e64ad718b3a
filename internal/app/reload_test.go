package app

import (
	"fmt"
	"io"
	"log/slog"
	"net/netip"
	"runtime"
	"testing"

	"github.com/awsutils/cwproxy/internal/config"
)

// BenchmarkReload gives the cost of adding a route to many, and the memory that a route then keeps.
func BenchmarkReload(b *testing.B) {
	const routes = 10_000
	load := func(src *config.Source, _ netip.AddrPort) (*config.Config, []string, error) {
		cfg, _, err := config.Parse(src, nil)
		return cfg, nil, err
	}
	files := []*config.Source{fileOfRoutes(routes), fileOfRoutes(routes + 1)}
	before := liveBytes()
	cfg, _, err := load(files[0], netip.AddrPort{})
	if err != nil {
		b.Fatal(err)
	}
	p := newProxy(cfg, Options{
		Load: load, Stdout: io.Discard, Log: slog.New(slog.DiscardHandler), Level: new(slog.LevelVar),
	}, nil)
	defer p.tel.close()
	defer p.close()
	if err := p.serve(cfg); err != nil {
		b.Fatal(err)
	}
	b.ReportAllocs()
	for i := 1; b.Loop(); i++ {
		if err := p.apply(bySignal, files[i%2]); err != nil {
			b.Fatal(err)
		}
	}
	b.ReportMetric(float64(liveBytes()-before)/routes, "live-B/route")
}

func fileOfRoutes(n int) *config.Source {
	text := []byte("[telemetry]\ntraffic_log = 'off'\n")
	for i := range n {
		text = fmt.Appendf(text, "[[proxy.mapping]]\nhost = 'app%d.test'\npath_prefix = '/api/'\n"+
			"service = 'http://127.0.0.1:1'\nrewrite_host = false\n", i)
	}
	return &config.Source{Text: text}
}

func liveBytes() uint64 {
	runtime.GC()
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return stats.HeapAlloc
}
