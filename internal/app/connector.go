package app

import (
	"github.com/awsutils/cwproxy/internal/admin"
)

func (b *builder) site(*poolPlan) error { return nil }

func (b *builder) connectors() error      { return nil }
func (p *proxy) siteEndpoints(*admin.API) {}
