package cli

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/awsutils/cwproxy/internal/config"
)

// A sheet is a text of labelled rows.
type sheet struct{ strings.Builder }

func (b *sheet) row(label, format string, args ...any) {
	fmt.Fprintf(b, "%-18s%s\n", label, fmt.Sprintf(format, args...))
}

// summary says what the settings resolved to, for a person to read.
func summary(cfg *config.Config, file *config.Source) string {
	const valid = "\nThe settings are valid.\n"
	var b sheet
	if k := cfg.Connector; k != nil {
		b.row("connector of", "%s", k.Site)
		b.row("nodes", "%s", list(k.Nodes))
		b.row("may dial", "%s", list(k.Allow))
		return b.String() + valid
	}
	b.service(cfg)
	if file != nil {
		b.row("routes", "%d, and %d named pools", len(cfg.Proxy.Routes), len(cfg.Proxy.Pools))
	} else {
		b.sidecar(&cfg.Proxy.Routes[0])
	}
	b.telemetry(&cfg.Telemetry)
	return b.String() + valid
}

func (b *sheet) service(cfg *config.Config) {
	if l := cfg.ConnectorListener; l != nil {
		b.row("connectors", "%s, for %d sites", l.Listen, len(cfg.Sites))
	}
	s := cfg.Service
	for _, l := range s.AllListeners() {
		if l.TLS {
			l.Listen += " with TLS"
		}
		b.row("listen", "%s, %s engine", l.Listen, s.Engine)
	}
	if cfg.Admin.On() {
		b.row("admin API", "%s", cfg.Admin.Listen)
	}
	b.row("trusted proxies", "%s", list(s.TrustedProxies))
	b.row("client timeouts", "header %s, idle %s, body %s, write %s",
		limit(s.HeaderTimeout), limit(s.IdleTimeout), limit(s.BodyTimeout), limit(s.WriteTimeout))
	if s.MaxConnections > 0 {
		b.row("max connections", "%d", s.MaxConnections)
	}
	if s.MaxInFlight > 0 {
		b.row("max in flight", "%d, and %d queued for up to %v", s.MaxInFlight, s.MaxQueued, s.QueueTimeout)
	}
	if s.MinBodyRate > 0 {
		b.row("min body rate", "%d bytes a second", s.MinBodyRate)
	}
	b.row("drain timeout", "%v", s.DrainTimeout)
	b.row("wait for a child", "%v", s.ChildWait)
}

func (b *sheet) sidecar(route *config.Route) {
	t := route.Timeouts
	b.row("backend", "%s", list(route.Backends))
	b.row("backend timeouts", "connect %s, send %s, read %s, tunnel %s",
		limit(t.Connect), limit(t.Send), limit(t.Read), limit(t.Tunnel))
	b.row("max body bytes", "%s", limit(route.MaxBodyBytes))
	if r := route.Retry; r.MaxAttempts > 1 {
		b.row("retries", "%d attempts for %s, with bodies up to %d bytes",
			r.MaxAttempts, list(r.Methods), r.BodyBufferBytes)
		b.row("retry on", "statuses %s; transport errors %t", list(r.Statuses), r.OnTransportErrors)
		b.row("retry backoff", "%v, times %v, up to %v", r.InitialBackoff, r.Multiplier, r.MaxBackoff)
	} else {
		b.row("retries", "off")
	}
}

func (b *sheet) telemetry(t *config.Telemetry) {
	b.row("app name", "%s", cmp.Or(t.AppName, "the EKS deployment, ECS task family or hostname"))
	b.row("health URLs", "%s", list(t.HealthURLs))
	if t.HealthInterval > 0 {
		b.row("health probes", "every %v, timeout %v", t.HealthInterval, cmp.Or(t.HealthTimeout, t.HealthInterval))
	} else {
		b.row("health probes", "off")
	}
	b.row("traffic log", "%s, capturing up to %d bytes a body", t.TrafficLog, t.CaptureBodyBytes)
	b.row("shape catalogue", "%s", map[bool]string{true: "on", false: "off"}[t.Catalogues()])
	b.row("also masked", "%s", list(t.LogRedact))
	b.row("metrics", "up to %d endpoints by %s; EMF on stdout %t",
		t.MetricMaxEndpoints, t.MetricEndpoint, t.StdoutEMF)

	c := t.CloudWatch
	traffic, health := c.Groups(cmp.Or(t.AppName, "APP_NAME"))
	b.row("AWS region", "%s", cmp.Or(c.Region, "detected at start; with none, CloudWatch is off"))
	b.row("log groups", "%s, %s", traffic, health)
	if c.SpoolDir != "" {
		b.row("log spool", "%s, up to %d bytes", c.SpoolDir, c.SpoolMaxBytes)
	}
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
