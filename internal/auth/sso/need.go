package sso

import (
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/awsutils/cwproxy/internal/auth/session"
	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/route"
)

// A need is what a request asks of a session, beyond being valid.
type need struct {
	// MaxAge, if set, bounds the age of the sign-in, and of the second factor if that is needed.
	MaxAge       time.Duration `json:"max_age,omitempty"`
	SecondFactor bool          `json:"second_factor,omitempty"`
}

func (n need) metBy(s *session.Session, now time.Time) bool {
	recent := func(at time.Time) bool { return n.MaxAge == 0 || now.Sub(at) <= n.MaxAge }
	return recent(s.AuthTime) && (!n.SecondFactor || !s.SecondFactor.IsZero() && recent(s.SecondFactor))
}

// and returns the need that meets both.
func (n need) and(other need) need {
	if n.MaxAge == 0 || other.MaxAge != 0 && other.MaxAge < n.MaxAge {
		n.MaxAge = other.MaxAge
	}
	n.SecondFactor = n.SecondFactor || other.SecondFactor
	return n
}

// A rule gives some of a route's requests a need.
type rule struct {
	need
	methods []string
	paths   *route.Table // the rule's path first, and then all others; nil if it has none
}

func newRule(settings config.ReauthRule) (r rule, err error) {
	r = rule{need: need{settings.MaxAge, settings.SecondFactor}, methods: settings.Methods}
	if slices.Contains(r.methods, http.MethodGet) {
		// A WebSocket is a CONNECT over HTTP/2, and may reach the backend as a GET.
		r.methods = append(slices.Clone(r.methods), http.MethodHead, http.MethodConnect)
	}
	if settings.Path != "" {
		const first = 1001 // beats any computed priority
		// Many backends ignore case, and to ask once too often does no harm.
		match := config.Match{Path: "(?i)" + settings.Path, Priority: first}
		r.paths, err = route.New([]config.Route{{Match: match}, {}})
	}
	return r, err
}

// covers also holds for a method or a path that only some backends would read as the rule's.
func (u *rule) covers(r *http.Request) bool {
	isMethod := func(method string) bool { return strings.EqualFold(method, r.Method) }
	if len(u.methods) > 0 && !slices.ContainsFunc(u.methods, isMethod) {
		return false
	} else if u.paths == nil {
		return true
	}
	found, err := u.paths.Match(r)
	return err != nil || found.Index == 0
}
