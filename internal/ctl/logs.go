package ctl

import (
	"strconv"
	"strings"
)

type logsSearchCommand struct {
	Text  []string `arg:"" optional:"" help:"Text to look for, in any case, such as proxy.reload."`
	Level string   `default:"debug" enum:"debug,info,warn,error" help:"The least severe level: ${enum}."`
	Limit int      `default:"100" help:"The most messages to show; the latest are kept."`
}

func (c logsSearchCommand) Run(s *session) error {
	return s.show(withQuery("/v1/logs",
		"q", strings.Join(c.Text, " "), "level", c.Level, "limit", strconv.Itoa(c.Limit)))
}
