package ctl

import "net/http"

type clusterCommands struct {
	Cluster struct {
		Status  clusterStatusCommand  `cmd:"" help:"Show whether this node reaches Redis, and the live nodes."`
		Migrate clusterMigrateCommand `cmd:"" help:"Move the embedded store in this node's data_dir into Redis."`
	} `cmd:"" help:"The nodes that share a Redis."`
}

type clusterStatusCommand struct{}

func (clusterStatusCommand) Run(s *session) error { return s.show("/v1/cluster") }

type clusterMigrateCommand struct{}

func (clusterMigrateCommand) Run(s *session) error {
	answer, err := s.call(http.MethodPost, "/v1/cluster/migrate", nil)
	if err != nil {
		return err
	}
	return s.print(answer)
}
