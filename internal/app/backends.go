package app

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"

	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/live"
	"github.com/awsutils/cwproxy/internal/pool"
	"github.com/awsutils/cwproxy/internal/transport"
)

// backends returns what carries a route's requests to its pool.
func (b *builder) pool(_ *config.Route, id string, settings *config.Pool) (http.RoundTripper, error) {
	if len(settings.Backends) == 0 {
		return nil, errors.New("it has no backend")
	}
	opts, linkKey, err := b.link(settings.Link)
	if err != nil {
		return nil, err
	}
	var members []http.RoundTripper
	var keys []string
	for _, backend := range settings.Backends {
		key := "transport " + backend.String() + " " + linkKey
		members, keys = append(members, b.transport(key, backend, opts)), append(keys, key)
	}
	if len(members) == 1 {
		return members[0], nil
	}
	return live.Keep(b.live, "pool "+id+"\n"+strings.Join(keys, "\n"), func() (*pool.Pool, error) {
		return pool.New(members), nil
	})
}

// link returns the options of a pool's transports, and a key that changes whenever they do.
func (b *builder) link(link config.Link) (opts transport.Options, key string, err error) {
	limits := *cmp.Or(link.Connections, &b.cfg.ConnectionPool.HTTP)
	link.Connections = nil
	opts = transport.Options{Link: link, Connections: limits, Engine: b.cfg.Service.Engine}
	opts.Metrics, _ = live.Keep(b.live, "transport metrics", func() (transport.Metrics, error) {
		return transport.NewMetrics(b.metrics), nil
	})
	files, err := transport.ReadCredentials(link)
	if err != nil {
		return opts, "", err
	}
	digest := files.Digest()
	opts.Credentials, err = live.Keep(b.live, "backend credentials "+digest, files.Parse)
	return opts, fmt.Sprintf("%#v %v %s %s", link, limits, opts.Engine, digest), err
}

func (b *builder) transport(key string, backend *url.URL, opts transport.Options) *transport.Transport {
	outcome := opts.Metrics.Hits
	t, _ := live.Keep(b.live, key, func() (*transport.Transport, error) {
		outcome = opts.Metrics.Misses
		return transport.New(backend, opts), nil
	})
	b.live.OnCommit(outcome.Inc)
	return t
}

// A poolPlan is a pool about to be built.
type poolPlan struct {
	id       string
	route    *config.Route // the first that uses it
	settings *config.Pool
}
