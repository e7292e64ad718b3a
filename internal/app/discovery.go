package app

import (
	"github.com/awsutils/cwproxy/internal/admin"
)

func (b *builder) resolver(*poolPlan) error  { return nil }
func (b *builder) discovery(*poolPlan) error { return nil }
func (p *proxy) dnsEndpoints(*admin.API)     {}
