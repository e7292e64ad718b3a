package ctl

import "net/http"

type breakerCommands struct {
	Circuits circuitsCommand `cmd:"" help:"Show the circuit breaker of each backend."`
	Outliers outliersCommand `cmd:"" help:"Show which backends are ejected as outliers."`
	Reset    resetCommand    `cmd:"" help:"Close a backend's circuits."`
	Uneject  unejectCommand  `cmd:"" help:"Take an ejected backend back."`
}

type circuitsCommand struct {
	Pool string `arg:"" optional:"" help:"Only the circuits of this pool."`
}

func (c circuitsCommand) Run(s *session) error {
	return s.show(withQuery("/v1/circuits", "pool", c.Pool))
}

type outliersCommand struct {
	Pool string `arg:"" optional:"" help:"Only the backends of this pool."`
}

func (c outliersCommand) Run(s *session) error {
	return s.show(withQuery("/v1/outliers", "pool", c.Pool))
}

type resetCommand struct {
	Pool    string `arg:"" help:"The pool."`
	Backend string `arg:"" help:"The backend, as 'proxy circuits' shows it."`
}

func (c resetCommand) Run(s *session) error {
	path := withQuery("/v1/circuits/reset", "pool", c.Pool, "backend", c.Backend)
	return s.change(http.MethodPost, path, nil, "The circuits of "+c.Backend+" are closed.")
}

type unejectCommand struct {
	Pool    string `arg:"" help:"The pool."`
	Backend string `arg:"" help:"The backend, as 'proxy outliers' shows it."`
}

func (c unejectCommand) Run(s *session) error {
	path := withQuery("/v1/outliers/uneject", "pool", c.Pool, "backend", c.Backend)
	return s.change(http.MethodPost, path, nil, c.Backend+" is not ejected now.")
}
