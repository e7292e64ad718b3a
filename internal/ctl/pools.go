package ctl

import "net/http"

type poolCommands struct {
	Pools poolsCommand `cmd:"" help:"Show each pool's strategy, and how many of its backends are in rotation."`
	Drain drainCommand `cmd:"" help:"Give a backend no new requests, and let those under way finish."`
}

type poolsCommand struct {
	Pool string `arg:"" optional:"" help:"Only this pool."`
}

func (c poolsCommand) Run(s *session) error { return s.show(withQuery("/v1/pools", "pool", c.Pool)) }

type drainCommand struct {
	Pool    string `arg:"" help:"The pool."`
	Backend string `arg:"" help:"The backend's id or URL, as 'proxy backends' shows it."`
	Undo    bool   `help:"Give it requests again."`
}

func (c drainCommand) Run(s *session) error {
	path := withQuery("/v1/backends/drain", "pool", c.Pool, "backend", c.Backend)
	if c.Undo {
		return s.change(http.MethodDelete, path, nil, "no longer draining "+c.Backend)
	}
	return s.change(http.MethodPost, path, nil, "draining "+c.Backend)
}
