// Package traffic is the stage that writes one log entry, with its metrics, for each exchange.
package traffic

import (
	"log/slog"
	"net/http"
	"runtime/debug"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/exchange"
	"github.com/awsutils/cwproxy/internal/telemetry/decode"
	"github.com/awsutils/cwproxy/internal/telemetry/entry"
	"github.com/awsutils/cwproxy/internal/telemetry/mask"
)

// Options configure a [Logger].
type Options struct {
	Config config.Telemetry
	// Outlet gets the entries.
	Outlet *entry.Outlet
	// Log gets the logger's own troubles.
	Log *slog.Logger
}

// A Logger logs exchanges. It is safe for concurrent use.
type Logger struct {
	opts        Options
	secrets     *mask.Names
	healthPaths []string
	endpoints   endpoints
	records     *sync.Pool
	scribes     sync.Pool
	panics      atomic.Uint64
}

// A scribe is the memory for writing an entry. Unlike a record it is not held while the exchange
// waits, so that a few serve all, and stay in the processor's cache (the "log" scenario of bench/).
type scribe struct {
	headers
	encoder *entry.Encoder
	line    []byte
}

// maxKeptBytes is the longest entry after which a scribe is used again.
const maxKeptBytes = 1 << 20

// New returns a logger.
func New(opts Options) *Logger {
	c := opts.Config
	l := &Logger{
		opts:        opts,
		secrets:     mask.New(c.LogRedact),
		healthPaths: healthPaths(c),
		endpoints: endpoints{
			template: c.MetricEndpoint != config.EndpointPath,
			limit:    c.MetricMaxEndpoints,
			seen:     make(map[string]string),
		},
	}
	limit := 0
	if c.TrafficLog == config.LogFull {
		limit = c.CaptureBodyBytes
	}
	encoding := entry.Options{
		Full:         c.TrafficLog == config.LogFull,
		Secrets:      l.secrets,
		Decompressor: decode.NewDecompressor(limit),
	}
	l.records = newRecords(limit, encoding.Full)
	l.scribes.New = func() any { return &scribe{encoder: entry.NewEncoder(encoding)} }
	return l
}

// Stage logs each exchange that next handles, however it ends. It must run inside
// [exchange.Begin].
func (l *Logger) Stage(next http.Handler) http.Handler {
	if l.opts.Config.TrafficLog == config.LogOff {
		return next
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if slices.Contains(l.healthPaths, r.URL.Path) {
			next.ServeHTTP(w, r)
			return
		}
		x := exchange.Of(r)
		rec, _ := l.records.Get().(*record)
		rec.begin(x, r, l.secrets)
		returned := false
		defer func() { l.finish(rec, x, w, returned) }()
		next.ServeHTTP(w, r)
		returned = true
	})
}

// finish writes the entry. A panic from the handler passes by untouched, and one from here stops
// here.
func (l *Logger) finish(rec *record, x *exchange.Exchange, w http.ResponseWriter, returned bool) {
	defer l.contain()
	s, _ := l.scribes.Get().(*scribe)
	rec.end(x, &s.headers, returned)
	if returned && rec.delaysAnswer(x) {
		_ = http.NewResponseController(w).Flush() // the engine meets any error again
	}
	t := &rec.traffic
	app, metrics := l.opts.Outlet.Wants()
	line := entry.Line{App: app, Text: s.encoder.AppendTraffic(s.line[:0], app, t)}
	if metrics {
		endpoint := l.endpoints.name(t.Request.Path, t.Response.Status)
		line.MetricsAt = len(line.Text) - len("}")
		line.Text = s.encoder.AddTrafficMetrics(line.Text, app, t, endpoint)
	}
	l.opts.Outlet.Write(&line)
	if observe := rec.response.observe; observe != nil {
		observe(t)
	}
	l.records.Put(rec)
	if s.line = line.Text; cap(s.line) <= maxKeptBytes {
		l.scribes.Put(s)
	}
}

// contain recovers, and reports the 1st, 2nd, 4th, 8th... panic.
func (l *Logger) contain() {
	if cause := recover(); cause != nil {
		if n := l.panics.Add(1); n&(n-1) == 0 {
			l.opts.Log.Error("a traffic entry was lost to a panic",
				"panic", cause, "total", n, "stack", string(debug.Stack()))
		}
	}
}
