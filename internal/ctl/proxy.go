package ctl

import "time"

type statusCommand struct{}

func (statusCommand) Run(s *session) error { return s.show("/v1/status") }

type mappingsCommand struct {
	App string `arg:"" optional:"" help:"Only the route of this name."`
}

func (c mappingsCommand) Run(s *session) error { return s.show("/v1/routes", filter{"name", c.App}) }

type upstreamsCommand struct{}

func (upstreamsCommand) Run(s *session) error { return s.show("/v1/upstreams") }

type trafficCommand struct {
	App    string        `arg:"" optional:"" help:"Only the route of this name."`
	Window time.Duration `default:"1s" help:"How long to watch for the rate; 0 leaves it out."`
}

func (c trafficCommand) Run(s *session) error {
	return s.show(withQuery("/v1/traffic", "window", c.Window.String()), filter{"route", c.App})
}

type backendsCommand struct {
	Pool string `arg:"" optional:"" help:"Only the backends of this pool."`
}

func (c backendsCommand) Run(s *session) error {
	return s.show(withQuery("/v1/backends", "pool", c.Pool))
}

type connpoolStatsCommand struct{}

func (connpoolStatsCommand) Run(s *session) error { return s.show("/v1/connpool/stats") }

type connpoolPoolsCommand struct{}

func (connpoolPoolsCommand) Run(s *session) error { return s.show("/v1/connpool/pools") }
