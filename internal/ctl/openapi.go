package ctl

import "net/http"

type openAPICommands struct {
	OpenAPI openAPICommand `cmd:"" name:"openapi" help:"Print an OpenAPI document inferred from traffic."`
}

type openAPICommand struct {
	Route string `arg:"" optional:"" help:"Only the route of this name."`
}

func (c openAPICommand) Run(s *session) error {
	document, err := s.call(http.MethodGet, withQuery("/v1/openapi", "route", c.Route), nil)
	if err != nil {
		return err
	}
	s.JSON = true // a document has no other form
	return s.print(document)
}
