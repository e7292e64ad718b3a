package config

import (
	"cmp"
	"fmt"
	"net"
	"net/url"
	"os"
	"slices"
	"strings"

	"github.com/awsutils/cwproxy/internal/config/bind"
)

// FromEnv reads the settings of a sidecar, which is one route to one backend, from the environment
// that lookup gives. An empty variable counts as unset. The error is a [Problems].
func FromEnv(lookup func(string) (string, bool)) (*Config, error) {
	s := readVariables(lookup)
	s.checkLoop(s.proxyHost, s.proxyPort)
	if s.sound("ADMIN_ADDR", "ADMIN_API_KEY") && s.isSet("ADMIN_ADDR") && !s.cfg.Admin.On() {
		s.report("ADMIN_ADDR", s.cfg.Admin.Listen, "the admin API needs a key; set ADMIN_API_KEY too")
	}
	if s.problems != nil {
		return nil, s.problems
	}
	s.cfg.Service.Listen = net.JoinHostPort(s.proxyHost, s.proxyPort)
	s.addRoute()
	s.stayPlain(func(any) bool { return false })
	return &s.cfg, nil
}

// A sidecar collects what the variables say.
type sidecar struct {
	cfg   Config
	route Route

	proxyHost, proxyPort string
	appHost, appPort     string
	defaultRegion        string

	given, used []string // names of variables
	problems    Problems
}

func readVariables(lookup func(string) (string, bool)) *sidecar {
	codec := plainCodec()
	s := &sidecar{cfg: bind.Defaults[Config](codec), route: bind.Defaults[Route](codec)}
	for _, v := range s.variables() {
		text, _ := lookup(v.Name)
		s.read(v, text)
	}
	s.cfg.Telemetry.Region = cmp.Or(s.cfg.Telemetry.Region, s.defaultRegion)
	retry := s.route.Retry
	if s.sound("BACKEND_RETRY_INITIAL_BACKOFF", "BACKEND_RETRY_MAX_BACKOFF") &&
		retry.MaxBackoff < retry.InitialBackoff {
		s.report("BACKEND_RETRY_MAX_BACKOFF", retry.MaxBackoff.String(),
			"want at least BACKEND_RETRY_INITIAL_BACKOFF, which is %v", retry.InitialBackoff)
	}
	return s
}

// read sets one variable. A wrong value leaves the default in force, so that the variables that
// build on it are still judged on their own.
func (s *sidecar) read(v Variable, raw string) {
	if v.Default != "" {
		s.set(v, v.Default)
	}
	text := clean(raw)
	if text == "" {
		return
	}
	s.given = append(s.given, v.Name)
	switch {
	case strings.Contains(text, " #") || strings.Contains(text, "\t#"):
		// Some readers of env files, such as Docker's, keep a comment as part of the value.
		s.report(v.Name, text, "want the value alone; move the # comment to a line of its own")
	case strings.HasSuffix(v.Name, "_PORT") && strings.HasPrefix(text, "tcp://"):
		s.report(v.Name, text, "want a port number; Kubernetes sets this value for a Service named "+
			"%q, so set %s in the container's env, or enableServiceLinks: false on the pod",
			strings.ToLower(strings.TrimSuffix(v.Name, "_PORT")), v.Name)
	default:
		s.set(v, text)
	}
}

func (s *sidecar) set(v Variable, text string) {
	if err := v.set(text); err != nil {
		s.report(v.Name, text, "%v", err)
	}
}

// checkLoop finds an application that would be the proxy itself, listening on host and port.
func (s *sidecar) checkLoop(host, port string) {
	self, _ := os.Hostname() // a host without a name still gets a proxy
	if s.sound("PROXY_HOST", "PROXY_PORT", "APP_HOST", "APP_PORT") &&
		s.appPort == port && reaches(s.appHost, host, self) {
		s.report("APP_PORT", s.appPort, "PROXY_PORT, or a listener, is the same port on the same host, so the proxy "+
			"would forward to itself; change one of the two")
	}
}

func (s *sidecar) isSet(name string) bool { return slices.Contains(s.given, name) }

// sound reports whether none of the named variables has a problem.
func (s *sidecar) sound(names ...string) bool {
	return !slices.ContainsFunc(s.problems, func(p Problem) bool { return slices.Contains(names, p.Place) })
}

func (s *sidecar) report(name, value, format string, args ...any) {
	if strings.HasSuffix(name, "_KEY") {
		value = "xxxxx"
	}
	s.problems = append(s.problems, Problem{Place: name, Value: value, Mend: fmt.Sprintf(format, args...)})
}

// addRoute gives the config its one route, to the application.
func (s *sidecar) addRoute() {
	s.route.Name, s.route.ID = "app", "app"
	s.route.Backends = []*url.URL{{Scheme: "http", Host: net.JoinHostPort(s.appHost, s.appPort)}}
	s.route.PassForwarded, s.route.AllowUpgrade, s.route.RewriteHost = true, true, false
	s.route.Retry.spell()
	s.cfg.Proxy.Routes = []Route{s.route}
}

// stayPlain turns off what a gateway does unasked, but for the settings that were given: a sidecar
// passes answers on as they are, and its one backend has no stand-in.
func (s *sidecar) stayPlain(given func(field any) bool) {
	p := &s.cfg.Proxy
	p.DefaultHealthCheck.Enabled = p.DefaultHealthCheck.Enabled && given(&p.DefaultHealthCheck)
	p.Gzip = p.Gzip && given(&p.Gzip)
}
