package app

import (
	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/forward/retry"
	"net/http"
)

func (b *builder) retry(route *config.Route, _ string, next http.RoundTripper) http.RoundTripper {
	return retry.New(route.Retry, next)
}
func (b *builder) hedge(_ *config.Route, next http.RoundTripper) http.RoundTripper { return next }
