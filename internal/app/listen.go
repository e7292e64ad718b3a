package app

import (
	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/exchange"
)

func (b *builder) clientCertificate(*config.Route) (exchange.Stage, error) { return nil, nil }

// certificates loads the generation's certificates, and gives them to the listeners on commit.
func (b *builder) certificates() error { return nil }
