package app

import (
	"slices"

	"github.com/awsutils/cwproxy/internal/admin"
	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/live"
	"github.com/awsutils/cwproxy/internal/pool"
	"github.com/awsutils/cwproxy/internal/pool/health"
)

// healthChecks has the pool's backends checked. It must follow the feature that sets resolveKey.
func (b *builder) healthChecks(plan *poolPlan) error {
	check := b.cfg.HealthCheckOf(plan.route, plan.settings)
	if check == nil {
		return nil
	}
	_, linkKey, err := b.link(plan.settings.Link)
	if err != nil {
		return err
	}
	checker := live.KeepValue(b.live, "health checker", func() *health.Checker {
		return health.NewChecker(b.log, b.metrics)
	})
	key := "health " + config.Fingerprint(check, linkKey, plan.resolveKey)
	_, err = addMonitor(b, plan, key, func() (*health.Monitor, error) {
		return &health.Monitor{Checker: checker, Check: *check}, nil
	})
	return err
}

func (p *proxy) healthEndpoints(api *admin.API) {
	api.Handle("GET /v1/health-checks", listByPool(p, "backends", func(pools []*pool.Pool) []health.Status {
		wanted, rows := poolIDs(pools), []health.Status{}
		for _, checker := range live.All[*health.Checker](&p.state) {
			rows = append(rows, checker.Statuses()...)
		}
		return slices.DeleteFunc(rows, func(row health.Status) bool { return !wanted[row.Pool] })
	}))
}

func poolIDs(pools []*pool.Pool) map[string]bool {
	ids := make(map[string]bool, len(pools))
	for _, each := range pools {
		ids[each.ID] = true
	}
	return ids
}
