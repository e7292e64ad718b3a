package ctl

import (
	"encoding/json"
	"fmt"
	"net/http"
)

type cacheCommands struct {
	Cache struct {
		Stats cacheStatsCommand `cmd:"" help:"Show the size, hits and misses of each route's cache."`
		Purge cachePurgeCommand `cmd:"" help:"Remove the stored answers that match all the given flags."`
	} `cmd:"" help:"Cached answers."`
}

type cacheStatsCommand struct {
	App string `arg:"" optional:"" help:"Only the route of this name."`
}

func (c cacheStatsCommand) Run(s *session) error { return s.show("/v1/cache", filter{"route", c.App}) }

type cachePurgeCommand struct {
	Route  string `json:"route,omitempty" help:"Those of this route, as 'cache stats' shows it."`
	Host   string `json:"host,omitempty" help:"Those for this host."`
	Path   string `json:"path,omitempty" help:"Those for this path; with any query, unless it has one."`
	Prefix string `json:"prefix,omitempty" help:"Those whose path begins with this."`
	All    bool   `json:"all,omitempty" help:"All of them."`
}

func (c cachePurgeCommand) Run(s *session) error {
	body, _ := json.Marshal(c) // strings always encode
	answer, err := s.call(http.MethodPost, "/v1/cache/purge", body)
	if err != nil {
		return err
	}
	var result struct{ Purged int }
	if s.JSON || json.Unmarshal(answer, &result) != nil {
		return s.print(answer)
	}
	_, err = fmt.Fprintf(s.stdout, "Answers purged: %d.\n", result.Purged)
	return err
}
