package app

import (
	"github.com/awsutils/cwproxy/internal/config"
	"net/http"
)

func (b *builder) shadow(_ *config.Route, next http.RoundTripper) (http.RoundTripper, error) {
	return next, nil
}
