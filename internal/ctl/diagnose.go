package ctl

import (
	"encoding/json"
	"errors"
	"net/http"
)

type diagnoseDomainCommand struct {
	Host string `arg:"" help:"The host that clients ask for, with its port if they give one."`
}

func (c diagnoseDomainCommand) Run(s *session) error {
	return s.diagnose(withQuery("/v1/diagnose/domain", "host", c.Host))
}

// diagnose prints the checks at a path, and fails if any did.
func (s *session) diagnose(path string) error {
	answer, err := s.call(http.MethodGet, path, nil)
	if err != nil {
		return err
	}
	if err := s.print(answer); err != nil {
		return err
	}
	var verdict struct{ OK bool }
	if json.Unmarshal(answer, &verdict) != nil || !verdict.OK {
		return errors.New("some checks failed")
	}
	return nil
}
