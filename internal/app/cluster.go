package app

import (
	"github.com/awsutils/cwproxy/internal/admin"
	"github.com/awsutils/cwproxy/internal/cluster"
	"github.com/awsutils/cwproxy/internal/config"
)

// join makes the process a node, if it has a Redis. It comes before the first build.
func (p *proxy) join(cfg *config.Config) (err error) {
	if cfg.Cluster.Redis != "" {
		p.storage.node, err = cluster.Join(cfg.Cluster, p.log)
	}
	return err
}

// cluster returns the process's node, which never changes. It is nil without Redis, and in a
// rehearsal.
func (p *proxy) cluster() *cluster.Node { return p.storage.node }

func (p *proxy) clusterEndpoints(*admin.API) {}
