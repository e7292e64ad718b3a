package ctl

import "net/http"

type canaryCommands struct {
	Canary canaryCommand `cmd:"" help:"Show the versions of each route that has a canary or a split."`
}

type canaryCommand struct {
	App string `arg:"" optional:"" help:"Only the route of this name."`
}

func (c canaryCommand) Run(s *session) error { return s.show("/v1/canaries", filter{"route", c.App}) }

type versionCommands struct {
	Withdraw withdrawCommand `cmd:"" help:"Take a version out of service, on every node."`
	Resume   resumeCommand   `cmd:"" help:"Put a withdrawn version back; the guard judges it afresh."`
}

type versionArguments struct {
	App   string `arg:"" help:"The route."`
	Label string `arg:"" help:"The version, as 'proxy canary' shows it."`
}

func (a versionArguments) order(s *session, verb, outcome string) error {
	path := withQuery("/v1/canaries/"+verb, "route", a.App, "version", a.Label)
	return s.change(http.MethodPost, path, nil, "Version "+a.Label+" of "+a.App+" is "+outcome+".")
}

type withdrawCommand struct{ versionArguments }

func (c withdrawCommand) Run(s *session) error { return c.order(s, "withdraw", "withdrawn") }

type resumeCommand struct{ versionArguments }

func (c resumeCommand) Run(s *session) error { return c.order(s, "resume", "in service") }
