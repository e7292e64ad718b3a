package ctl

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"os"
	"strconv"
	"strings"
)

type reloadCommand struct{}

func (reloadCommand) Run(s *session) error {
	return s.change(http.MethodPost, "/v1/reload", nil, "reloaded")
}

type persistCommand struct{}

func (persistCommand) Run(s *session) error {
	return s.change(http.MethodPost, "/v1/config/persist", nil, "persisted")
}

type routeAddCommand struct {
	Prefix   string `arg:"" optional:"" help:"The start of the paths that it takes."`
	Upstream string `arg:"" optional:"" help:"The named pool that serves it."`
	Host     string `help:"The only host that it takes."`
	File     string `short:"f" help:"A whole route: JSON with the keys of the config file; - is standard input."`
}

func (c routeAddCommand) Run(s *session) error {
	switch {
	case c.File != "" && c.Prefix == "" && c.Host == "":
		return s.addFile("/v1/routes", c.File, "added the route")
	case c.File != "" || c.Upstream == "":
		return errors.New("give either a prefix and an upstream, or --file")
	}
	inJSON := entry{"path_prefix": c.Prefix, "upstream": c.Upstream}
	inTOML := entry{"path_prefix": c.Prefix, "pool": c.Upstream}
	if c.Host != "" {
		inJSON["host"], inTOML["host"] = c.Host, c.Host
	}
	return s.add("/v1/routes", "added the route "+c.Prefix, inJSON, inTOML)
}

type routeRemoveCommand struct {
	Prefix string `arg:"" help:"Its path prefix."`
	Host   string `help:"Its host, if several routes have that prefix."`
}

func (c routeRemoveCommand) Run(s *session) error {
	return s.change(http.MethodDelete, withQuery("/v1/routes", "prefix", c.Prefix, "host", c.Host),
		nil, "removed the route "+c.Prefix)
}

type upstreamAddCommand struct {
	Name    string   `arg:"" optional:"" help:"What routes call it."`
	Servers []string `arg:"" optional:"" help:"Its backends, each HOST:PORT or unix:PATH."`
	File    string   `short:"f" help:"A whole pool: JSON with the keys of the config file; - is standard input."`
}

type server struct {
	Address string `json:"address,omitempty"`
	Port    uint64 `json:"port,omitempty"`
	Unix    string `json:"unix,omitempty"`
}

func (c upstreamAddCommand) Run(s *session) error {
	switch {
	case c.File != "" && c.Name == "":
		return s.addFile("/v1/upstreams", c.File, "added the upstream")
	case c.File != "" || len(c.Servers) == 0:
		return errors.New("give either a name and its backends, or --file")
	}
	servers, urls := make([]server, len(c.Servers)), make([]string, len(c.Servers))
	for i, text := range c.Servers {
		var err error
		if servers[i], err = parseServer(text); err != nil {
			return err
		}
		urls[i] = servers[i].url()
	}
	return s.add("/v1/upstreams", "added the upstream "+c.Name,
		entry{"name": c.Name, "servers": servers}, entry{"name": c.Name, "service": urls})
}

func (s server) url() string {
	if s.Unix != "" {
		return (&url.URL{Scheme: "unix", Path: s.Unix}).String()
	}
	return (&url.URL{Scheme: "http", Host: net.JoinHostPort(s.Address, fmt.Sprint(s.Port))}).String()
}

func parseServer(text string) (server, error) {
	if path, ok := strings.CutPrefix(text, "unix:"); ok {
		return server{Unix: strings.TrimPrefix(path, "//")}, nil
	}
	host, digits, _ := net.SplitHostPort(text) // a failure leaves no digits
	port, err := strconv.ParseUint(digits, 10, 16)
	if err != nil || port == 0 || host == "" {
		return server{}, fmt.Errorf("bad backend %q; want HOST:PORT or unix:PATH", text)
	}
	return server{Address: host, Port: port}, nil
}

type upstreamRemoveCommand struct {
	Name string `arg:"" help:"Its name."`
}

func (c upstreamRemoveCommand) Run(s *session) error {
	return s.change(http.MethodDelete, withQuery("/v1/upstreams", "name", c.Name),
		nil, "removed the upstream "+c.Name)
}

// An entry is a route or pool, with the keys of one format.
type entry = map[string]any

// add sends an entry in the spelling of the proxy's config file, which it becomes part of.
func (s *session) add(path, done string, inJSON, inTOML entry) error {
	answer, err := s.call(http.MethodGet, "/v1/status", nil)
	if err != nil {
		return err
	}
	var status struct {
		Format string `json:"config_format"`
	}
	if err := json.Unmarshal(answer, &status); err != nil {
		return fmt.Errorf("read the proxy's status: %w", err)
	}
	chosen := inJSON
	if status.Format == "toml" {
		chosen = inTOML
	}
	body, err := json.Marshal(chosen)
	if err != nil {
		return err
	}
	return s.change(http.MethodPost, path, body, done)
}

func (s *session) addFile(path, name, done string) error {
	source := s.stdin
	if name != "-" {
		file, err := os.Open(name)
		if err != nil {
			return err
		}
		defer file.Close()
		source = file
	}
	body, err := io.ReadAll(io.LimitReader(source, maxAnswerBytes))
	if err != nil {
		return err
	}
	return s.change(http.MethodPost, path, body, done)
}
