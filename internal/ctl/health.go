package ctl

type healthCommands struct {
	Health healthCommand `cmd:"" help:"Show what health checks have found of each backend."`
}

type healthCommand struct {
	Pool string `arg:"" optional:"" help:"Only the backends of this pool."`
}

func (c healthCommand) Run(s *session) error {
	return s.show(withQuery("/v1/health-checks", "pool", c.Pool))
}
