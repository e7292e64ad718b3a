package app

import (
	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/exchange"
	"net/http"
)

func (b *builder) trace(*config.Config) (exchange.Stage, error)           { return nil, nil }
func (b *builder) traceAttempts(next http.RoundTripper) http.RoundTripper { return next }
