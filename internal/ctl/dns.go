package ctl

import "net/http"

type dnsCommands struct {
	Test      dnsTestCommand      `cmd:"" help:"Have the proxy look a name up, past its cache."`
	Resolvers dnsResolversCommand `cmd:"" help:"Show the resolvers, and how they have fared."`
	Discovery dnsDiscoveryCommand `cmd:"" help:"Show what DNS and Consul discovery have found."`
	Refresh   dnsRefreshCommand   `cmd:"" help:"Run DNS and Consul discovery now, and show the result."`
}

type dnsTestCommand struct {
	Name   string `arg:"" help:"The name to look up."`
	Pool   string `help:"Use this pool's resolvers and DNSSEC setting."`
	Record string `help:"What to look up: ip, a, aaaa or srv."`
}

func (c dnsTestCommand) Run(s *session) error {
	return s.show(withQuery("/v1/dns/test", "name", c.Name, "pool", c.Pool, "record", c.Record))
}

type dnsResolversCommand struct{}

func (dnsResolversCommand) Run(s *session) error { return s.show("/v1/dns/resolvers") }

type dnsDiscoveryCommand struct {
	Pool string `arg:"" optional:"" help:"Only this pool."`
}

func (c dnsDiscoveryCommand) Run(s *session) error {
	return s.show(withQuery("/v1/discovery", "pool", c.Pool))
}

type dnsRefreshCommand struct {
	Pool string `arg:"" optional:"" help:"Only this pool."`
}

func (c dnsRefreshCommand) Run(s *session) error {
	answer, err := s.call(http.MethodPost, withQuery("/v1/discovery/refresh", "pool", c.Pool), nil)
	if err != nil {
		return err
	}
	return s.print(answer)
}
