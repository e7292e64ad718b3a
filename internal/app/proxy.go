package app

import (
	"net/http"
	"sync/atomic"

	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/http1"
	"github.com/awsutils/cwproxy/internal/live"
)

// A proxy gives each new exchange to the current generation. Exchanges under way keep theirs.
type proxy struct {
	services
	state   live.Registry
	current atomic.Pointer[generation]
}

func (p *proxy) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	p.current.Load().handler.ServeHTTP(w, r)
}

func (p *proxy) refuse(w http.ResponseWriter, r *http.Request, err *http1.ProtocolError) {
	p.current.Load().refuse(w, r, err)
}

// serve makes cfg the config of new exchanges. If it fails, nothing has changed.
func (p *proxy) serve(cfg *config.Config) error {
	b := &builder{proxy: p, cfg: cfg, live: p.state.Begin()}
	g, err := b.build()
	if err != nil {
		return err
	}
	b.live.Commit(func() { p.swap(g) })
	return nil
}

func (p *proxy) swap(next *generation) {
	if old := p.current.Swap(next); old != nil {
		close(old.replaced)
	}
}
