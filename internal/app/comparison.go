package app

import (
	"github.com/awsutils/cwproxy/internal/admin"
)

func (p *proxy) shadowEndpoints(*admin.API) {}
