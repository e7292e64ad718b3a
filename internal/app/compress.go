package app

import (
	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/content/compress"
	"github.com/awsutils/cwproxy/internal/exchange"
	"github.com/awsutils/cwproxy/internal/live"
)

func (b *builder) compress(route *config.Route) (exchange.Stage, error) {
	encoders, err := live.Keep(b.live, "encoders", func() (*compress.Encoders, error) {
		return new(compress.Encoders), nil
	})
	return compress.New(b.cfg.CompressionFor(route), encoders), err
}
