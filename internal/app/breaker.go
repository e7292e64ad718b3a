package app

import (
	"github.com/awsutils/cwproxy/internal/admin"
)

func (b *builder) breaker(*poolPlan) error   { return nil }
func (b *builder) outliers(*poolPlan) error  { return nil }
func (p *proxy) breakerEndpoints(*admin.API) {}
