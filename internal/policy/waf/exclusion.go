package waf

import (
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/corazawaf/coraza/v3/types/variables"

	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/route"
)

// An exclusion is a [config.WAFExclusion] whose tags have become ids.
type exclusion struct {
	ids       []int
	arguments []string
	paths     []string
	total     bool // every rule, and every part of the request
}

func (r *Rules) resolve(from config.WAFExclusion) (exclusion, error) {
	e := exclusion{ids: slices.Clone(from.Rules), paths: from.Paths}
	for _, id := range from.Rules {
		if !slices.Contains(r.ids, id) {
			return e, fmt.Errorf("exclude: %d is not a rule that inspects requests; use an id from the log", id)
		}
	}
	for _, tag := range from.Tags {
		if r.byTag[tag] == nil {
			return e, fmt.Errorf(`exclude: no rule has the tag %.60q; want one such as "attack-sqli"`, tag)
		}
		e.ids = append(e.ids, r.byTag[tag]...)
	}
	for _, name := range from.Arguments {
		e.arguments = append(e.arguments, strings.ToLower(name))
	}
	if len(e.ids) == 0 {
		e.ids, e.total = r.ids, len(e.arguments) == 0
	}
	return e, nil
}

// covers never matches a path that a backend could read as another.
func (e *exclusion) covers(r *http.Request) bool {
	if len(e.paths) == 0 {
		return true
	}
	path := r.URL.Path
	if r.URL.RawPath != "" || strings.ContainsAny(path, `\;%`) || route.Clean(path) != path {
		return false
	}
	return slices.ContainsFunc(e.paths, func(prefix string) bool {
		rest, ok := strings.CutPrefix(path, prefix)
		return ok && (rest == "" || rest[0] == '/' || strings.HasSuffix(prefix, "/"))
	})
}

func (e *exclusion) apply(tx transaction) {
	for _, id := range e.ids {
		if len(e.arguments) == 0 {
			tx.RemoveRuleByID(id)
		}
		for _, name := range e.arguments {
			tx.RemoveRuleTargetByID(id, variables.Args, name, nil)
			tx.RemoveRuleTargetByID(id, variables.ArgsGet, name, nil)
		}
	}
}
