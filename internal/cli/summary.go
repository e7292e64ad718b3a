package cli

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/awsutils/cwproxy/internal/config"
)

const valid = "\nThe settings are valid.\n"

// summary says what the settings resolved to, for a person to read.
func summary(cfg *config.Config, file *config.Source) string {
	var b strings.Builder
	row := func(label, format string, args ...any) {
		fmt.Fprintf(&b, "%-18s%s\n", label, fmt.Sprintf(format, args...))
	}

	if k := cfg.Connector; k != nil {
		row("connector of", "%s", k.Site)
		row("nodes", "%s", list(k.Nodes))
		row("may dial", "%s", list(k.Allow))
		return b.String() + valid
	}
	if l := cfg.ConnectorListener; l != nil {
		row("connectors", "%s, for %d sites", l.Listen, len(cfg.Sites))
	}
	s := cfg.Service
	for _, l := range s.AllListeners() {
		if l.TLS {
			l.Listen += " with TLS"
		}
		row("listen", "%s, %s engine", l.Listen, s.Engine)
	}
	if cfg.Admin.On() {
		row("admin API", "%s", cfg.Admin.Listen)
	}
	row("trusted proxies", "%s", list(s.TrustedProxies))
	row("client timeouts", "header %s, idle %s, body %s, write %s",
		limit(s.HeaderTimeout), limit(s.IdleTimeout), limit(s.BodyTimeout), limit(s.WriteTimeout))
	if s.MaxConnections > 0 {
		row("max connections", "%d", s.MaxConnections)
	}
	if s.MaxInFlight > 0 {
		row("max in flight", "%d, and %d queued for up to %v", s.MaxInFlight, s.MaxQueued, s.QueueTimeout)
	}
	if s.MinBodyRate > 0 {
		row("min body rate", "%d bytes a second", s.MinBodyRate)
	}
	row("drain timeout", "%v", s.DrainTimeout)
	row("wait for a child", "%v", s.ChildWait)

	if file != nil {
		row("routes", "%d, and %d named pools", len(cfg.Proxy.Routes), len(cfg.Proxy.Pools))
	} else {
		route := &cfg.Proxy.Routes[0]
		t := route.Timeouts
		row("backend", "%s", list(route.Backends))
		row("backend timeouts", "connect %s, send %s, read %s, tunnel %s",
			limit(t.Connect), limit(t.Send), limit(t.Read), limit(t.Tunnel))
		row("max body bytes", "%s", limit(route.MaxBodyBytes))
		if r := route.Retry; r.MaxAttempts > 1 {
			row("retries", "%d attempts for %s, with bodies up to %d bytes",
				r.MaxAttempts, list(r.Methods), r.BodyBufferBytes)
			row("retry on", "statuses %s; transport errors %t", list(r.Statuses), r.OnTransportErrors)
			row("retry backoff", "%v, times %v, up to %v", r.InitialBackoff, r.Multiplier, r.MaxBackoff)
		} else {
			row("retries", "off")
		}
	}

	t := cfg.Telemetry
	row("app name", "%s", cmp.Or(t.AppName, "the EKS deployment, ECS task family or hostname"))
	row("health URLs", "%s", list(t.HealthURLs))
	if t.HealthInterval > 0 {
		row("health probes", "every %v, timeout %v", t.HealthInterval, cmp.Or(t.HealthTimeout, t.HealthInterval))
	} else {
		row("health probes", "off")
	}
	row("traffic log", "%s, capturing up to %d bytes a body", t.TrafficLog, t.CaptureBodyBytes)
	row("shape catalogue", "%s", map[bool]string{true: "on", false: "off"}[t.Catalogues()])
	row("also masked", "%s", list(t.LogRedact))
	row("metrics", "up to %d endpoints by %s; EMF on stdout %t",
		t.MetricMaxEndpoints, t.MetricEndpoint, t.StdoutEMF)

	c := t.CloudWatch
	traffic, health := c.Groups(cmp.Or(t.AppName, "APP_NAME"))
	row("AWS region", "%s", cmp.Or(c.Region, "detected at start; with none, CloudWatch is off"))
	row("log groups", "%s, %s", traffic, health)
	if c.SpoolDir != "" {
		row("log spool", "%s, up to %d bytes", c.SpoolDir, c.SpoolMaxBytes)
	}

	return b.String() + valid
}

func list[T any](items []T) string {
	if len(items) == 0 {
		return "none"
	}
	texts := make([]string, len(items))
	for i, item := range items {
		texts[i] = fmt.Sprint(item)
	}
	return strings.Join(texts, ", ")
}

// limit shows a bound whose zero means that there is none.
func limit[T ~int64](bound T) string {
	if bound == 0 {
		return "unlimited"
	}
	return fmt.Sprint(bound)
}
