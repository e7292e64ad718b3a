package app

import (
	"log/slog"
	"net/http"
	"sync/atomic"

	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/http1"
)

// live gives each new exchange to the current generation. Exchanges under way keep theirs.
type live struct {
	current atomic.Pointer[generation]
	tel     *telemetry
	log     *slog.Logger
}

func (l *live) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	l.current.Load().handler.ServeHTTP(w, r)
}

func (l *live) refuse(w http.ResponseWriter, r *http.Request, err *http1.ProtocolError) {
	l.current.Load().refuse(w, r, err)
}

// serve makes cfg the config of new exchanges.
func (l *live) serve(cfg *config.Config) { l.swap(newGeneration(cfg, l.tel, l.log)) }

// swap makes next the current generation, and closes the one before.
func (l *live) swap(next *generation) {
	if old := l.current.Swap(next); old != nil {
		old.close()
	}
}

// close closes the last generation. An exchange that outlasts the drain finds no other, and is cut.
func (l *live) close() {
	cut := http.HandlerFunc(func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) })
	l.swap(&generation{handler: cut, inner: cut, observe: l.current.Load().observe})
}
