package app

import (
	"context"

	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/exchange"
	"github.com/awsutils/cwproxy/internal/listener"
)

// listen opens the service's listeners.
func (p *proxy) listen(ctx context.Context, cfg *config.Config) (*listener.Group, error) {
	group, err := listener.Listen(ctx, listener.Options{
		Service: cfg.Service, Handler: p, Refuse: p.refuse, Log: p.log,
	})
	if err == nil {
		p.log.Info("listening", "addr", group.Addr().String(), "protocols", "http")
	}
	return group, err
}

func (b *builder) clientCertificate(*config.Route) (exchange.Stage, error) { return nil, nil }

// certificates loads the generation's certificates, and gives them to the listeners on commit.
func (b *builder) certificates() error { return nil }
