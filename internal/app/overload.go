package app

import (
	"net/http"

	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/exchange"
	"github.com/awsutils/cwproxy/internal/listener"
	"github.com/awsutils/cwproxy/internal/live"
	"github.com/awsutils/cwproxy/internal/policy/overload"
)

func (b *builder) overload(cfg *config.Config) (exchange.Stage, error) {
	s := cfg.Service.Shedding
	var pace exchange.Stage
	if s.MinBodyRate > 0 {
		pace = overload.MinBodyRate(s.MinBodyRate)
	}
	if s.MaxInFlight == 0 {
		return pace, nil
	}
	key := "overload " + config.Fingerprint(s.MaxInFlight, s.MaxQueued, s.QueueTimeout)
	gate := live.KeepValue(b.live, key, func() *overload.Gate {
		return overload.NewGate(s, b.log, b.metrics)
	})
	if pace == nil {
		return gate.Stage, nil
	}
	return func(next http.Handler) http.Handler { return gate.Stage(pace(next)) }, nil
}

func (p *proxy) countEvictions(clients *listener.Group) {
	p.metrics.CounterFunc("proxy_connections_evicted_total",
		"Idle client connections closed to make room for new ones.", nil, clients.Evicted)
}
