package app

import (
	"github.com/awsutils/cwproxy/internal/admin"
	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/forward/shadow"
	"github.com/awsutils/cwproxy/internal/live"
)

// comparison returns a shadow's comparison, or nil. It lasts until the shadow's backend changes.
func (b *builder) comparison(route *config.Route, s *config.Shadow) *shadow.Comparison {
	if !s.Compare {
		return nil
	}
	key := "comparison " + config.Fingerprint(route.ID, route.Name, s.Name, s.Backend, s.Site)
	return live.KeepValue(b.live, key, func() *shadow.Comparison {
		return shadow.NewComparison(route.Name, s.Name)
	})
}

func (p *proxy) shadowEndpoints(api *admin.API) {
	admin.List(api, "/v1/shadows", "shadows", rowsOf(p, (*shadow.Comparison).Report))
}
