package config

import (
	"net"
	"slices"
	"strings"
)

// readBesideFile reads the variables as the base that a file then overrides.
func readBesideFile(lookup func(string) (string, bool)) *sidecar {
	s := readVariables(lookup)
	if !s.isSet("TRAFFIC_LOG") {
		s.cfg.Telemetry.TrafficLog = LogBasic
	}
	if !s.isSet("HEALTH_URLS") {
		s.cfg.Telemetry.HealthURLs = nil
	}
	return s
}

// standsIn reports whether the sidecar's route stands in for routes that the file does not have.
func (s *sidecar) standsIn(child bool) bool {
	return len(s.cfg.Proxy.Routes) == 0 && len(s.cfg.Proxy.Pools) == 0 && (child || s.isSet("APP_PORT"))
}

// use returns the value of a variable that matters only sometimes, and notes that it now does.
func (s *sidecar) use(name, value string) string {
	s.used = append(s.used, name)
	return value
}

// complete adds the sidecar's listener and route to a file that has none, and returns the problems
// of the variables that count. The others may have been meant for another program.
func (s *sidecar) complete(child bool, given func(field any) bool) Problems {
	connector := s.cfg.Connector != nil // which accepts no clients
	if !connector && len(s.cfg.Service.AllListeners()) == 0 {
		s.cfg.Service.Listen = net.JoinHostPort(s.use("PROXY_HOST", s.proxyHost), s.use("PROXY_PORT", s.proxyPort))
	}
	routed := !connector && s.standsIn(child)
	if routed {
		s.addRoute()
		s.stayPlain(given)
		for _, l := range s.cfg.Service.AllListeners() {
			// Without APP_PORT, the child's port has yet to be found.
			if host, port, err := net.SplitHostPort(l.Listen); err == nil && s.isSet("APP_PORT") {
				s.checkLoop(host, port)
			}
		}
	}
	return slices.DeleteFunc(s.problems, func(p Problem) bool {
		switch p.Place {
		case "PROXY_HOST", "PROXY_PORT":
			return !slices.Contains(s.used, p.Place)
		case "APP_HOST", "APP_PORT", "MAX_BODY_BYTES", "TUNNEL_IDLE_TIMEOUT":
			return !routed
		}
		return !routed && strings.HasPrefix(p.Place, "BACKEND_")
	})
}
