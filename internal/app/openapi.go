package app

import (
	"cmp"
	"fmt"
	"net/http"
	"slices"

	"github.com/awsutils/cwproxy/internal/admin"
	"github.com/awsutils/cwproxy/internal/live"
	"github.com/awsutils/cwproxy/internal/telemetry/catalogue"
	"github.com/awsutils/cwproxy/internal/telemetry/openapi"
)

func (p *proxy) openAPIEndpoints(api *admin.API) {
	api.Handle("GET /v1/openapi", func(w http.ResponseWriter, r *http.Request) {
		catalogues := live.All[*catalogue.Catalogue](&p.state)
		if len(catalogues) == 0 {
			admin.Error(w, http.StatusConflict, "the catalogue is off; set shape_catalogue to on")
			return
		}
		endpoints, route := catalogues[0].Snapshot(), r.URL.Query().Get("route")
		if route != "" {
			endpoints = slices.DeleteFunc(endpoints, func(e catalogue.Endpoint) bool { return e.Route != route })
			if len(endpoints) == 0 {
				admin.Error(w, http.StatusNotFound, fmt.Sprintf("no traffic has been seen on a route %q", route))
				return
			}
		}
		app := p.current.Load().cfg.Telemetry.AppName
		admin.JSON(w, http.StatusOK, openapi.New(cmp.Or(route, app, "API"), endpoints))
	})
}
