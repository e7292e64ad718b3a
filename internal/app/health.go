package app

import (
	"github.com/awsutils/cwproxy/internal/admin"
)

func (b *builder) healthChecks(*poolPlan) error { return nil }
func (p *proxy) healthEndpoints(*admin.API)     {}
