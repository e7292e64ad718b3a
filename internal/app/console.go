package app

import (
	"github.com/awsutils/cwproxy/internal/admin"
	"github.com/awsutils/cwproxy/internal/admin/console"
)

func (*proxy) consoleEndpoints(api *admin.API) { console.Endpoints(api) }
