package app

import (
	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/content/compress"
	"github.com/awsutils/cwproxy/internal/exchange"
	"github.com/awsutils/cwproxy/internal/live"
)

func (b *builder) compress(route *config.Route) (exchange.Stage, error) {
	create := func() exchange.Stage {
		encoders := live.KeepValue(b.live, "encoders", func() *compress.Encoders { return new(compress.Encoders) })
		return compress.New(b.cfg.CompressionFor(route), encoders)
	}
	if route.InheritsCompression() {
		return live.OnceValue(b.live, "default compression", create), nil
	}
	return create(), nil
}
