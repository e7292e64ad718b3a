package ctl

type canaryCommands struct {
	Canary canaryCommand `cmd:"" help:"Show the versions of each route that has a canary or a split."`
}

type canaryCommand struct {
	App string `arg:"" optional:"" help:"Only the route of this name."`
}

func (c canaryCommand) Run(s *session) error { return s.show("/v1/canaries", filter{"route", c.App}) }
