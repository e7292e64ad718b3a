package app

import (
	"iter"

	"github.com/awsutils/cwproxy/internal/config"
)

// pools yields every pool by its id: the named ones, and then those of single routes.
func pools(cfg *config.Config) iter.Seq2[string, *config.Pool] {
	return func(yield func(string, *config.Pool) bool) {
		for i := range cfg.Proxy.Pools {
			if named := &cfg.Proxy.Pools[i]; !yield(named.Name, &named.Pool) {
				return
			}
		}
		for i := range cfg.Proxy.Routes {
			route := &cfg.Proxy.Routes[i]
			if route.PoolName == "" && len(route.Backends) > 0 && !yield(route.Name, &route.Pool) {
				return
			}
		}
	}
}
