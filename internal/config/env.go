package config

import (
	"cmp"
	"fmt"
	"net"
	"net/url"
	"os"
	"slices"
	"strings"
	"time"
)

// The bounds on a request's head.
const (
	defaultMaxHeaderBytes = 64 << 10
	defaultMaxHeaderCount = 200
)

// FromEnv reads the settings of a sidecar, which is one route to one backend, from the environment
// that lookup gives. An empty variable counts as unset. The error is a [Problems].
func FromEnv(lookup func(string) (string, bool)) (*Config, error) {
	hostname, _ := os.Hostname() // a host without a name still gets a proxy
	s := sidecar{hostname: hostname}
	for _, v := range s.variables() {
		text, _ := lookup(v.Name)
		s.read(v, text)
	}
	s.checkTogether()
	if s.problems != nil {
		return nil, s.problems
	}
	return s.config(), nil
}

// A sidecar collects what the variables say.
type sidecar struct {
	service   Service
	admin     Admin
	telemetry Telemetry
	route     Route

	hostname             string
	proxyHost, proxyPort string
	appHost, appPort     string
	defaultRegion        string

	problems Problems
}

// read sets one variable. A wrong value leaves the default in force, so that the variables that
// build on it are still judged on their own.
func (s *sidecar) read(v Variable, raw string) {
	if v.Default != "" {
		s.set(v, v.Default)
	}
	switch text := clean(raw); {
	case text == "":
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

// checkTogether finds values that are each fine, but cannot stand together.
func (s *sidecar) checkTogether() {
	if s.sound("PROXY_HOST", "PROXY_PORT", "APP_HOST", "APP_PORT") &&
		s.appPort == s.proxyPort && reaches(s.appHost, s.proxyHost, s.hostname) {
		s.report("APP_PORT", s.appPort, "PROXY_PORT is the same port on the same host, so the proxy "+
			"would forward to itself; change one of the two")
	}
	retry := s.route.Retry
	if s.sound("BACKEND_RETRY_INITIAL_BACKOFF", "BACKEND_RETRY_MAX_BACKOFF") &&
		retry.MaxBackoff < retry.InitialBackoff {
		s.report("BACKEND_RETRY_MAX_BACKOFF", retry.MaxBackoff.String(),
			"want at least BACKEND_RETRY_INITIAL_BACKOFF, which is %v", retry.InitialBackoff)
	}
}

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

func (s *sidecar) config() *Config {
	s.admin.Enabled, s.admin.Listen = true, cmp.Or(s.admin.Listen, DefaultAdminAddr)
	s.service.Listen = net.JoinHostPort(s.proxyHost, s.proxyPort)
	s.service.MaxHeaderBytes = defaultMaxHeaderBytes
	s.service.MaxHeaderCount = defaultMaxHeaderCount
	s.telemetry.CloudWatch.Region = cmp.Or(s.telemetry.CloudWatch.Region, s.defaultRegion)
	s.route.Backends = []*url.URL{{Scheme: "http", Host: net.JoinHostPort(s.appHost, s.appPort)}}
	s.route.PassForwarded, s.route.AllowUpgrade, s.route.AllowPrivate = true, true, true
	s.route.Name = "app"
	return &Config{Service: s.service, Admin: s.admin, Telemetry: s.telemetry, Proxy: Proxy{Enabled: true, Routes: []Route{s.route}},
		ConnectionPool: ConnectionPool{HTTP: Connections{MaxIdle: 1024, IdleTimeout: time.Minute}}}
}
