package app

import (
	"cmp"
	"fmt"
	"reflect"
	"strings"

	"github.com/awsutils/cwproxy/internal/config"
)

// A setting is a key of the TOML file, with its value in one config.
type setting struct {
	key   string
	value any
}

// fixedSettings lists what is read only at the start, and so cannot be reloaded.
func fixedSettings(c *config.Config) []setting {
	s, t := &c.Service, &c.Telemetry
	hub, agent := cmp.Or(c.ConnectorListener, &config.ConnectorListener{}), cmp.Or(c.Connector, &config.Connector{})
	return []setting{
		{"service.listen", s.Listen},
		{"service.listen_tls", s.ListenTLS},
		{"service.listener", s.Listeners},
		{"service.public_port", s.PublicPort},
		{"service.http_engine", s.Engine},
		{"service.proxy_protocol", s.ProxyProtocol},
		{"service.max_connections", s.MaxConnections},
		{"service.http2", s.HTTP2},
		{"service.http3", s.HTTP3},
		{"service.max_header_bytes", s.MaxHeaderBytes},
		{"service.max_header_count", s.MaxHeaderCount},
		{"service.header_timeout", s.HeaderTimeout},
		{"service.idle_timeout", s.IdleTimeout},
		{"service.body_timeout", s.BodyTimeout},
		{"service.write_timeout", s.WriteTimeout},
		{"service.data_dir", s.DataDir},
		{"cluster", c.Cluster},
		{"connector_listener.listen", hub.Listen},
		{"connector_listener.failover_after", hub.FailoverAfter},
		{"connector.site", agent.Site},
		{"connector.nodes", agent.Nodes},
		{"admin.listen", c.Admin.Listen},
		{"admin.enabled (or whether admin.api_key is set)", c.Admin.On()},
		{"telemetry.app_name", t.AppName},
		{"telemetry.stdout_emf", t.StdoutEMF},
		{"telemetry.aws_region", t.Region},
		{"telemetry.log_group_name", t.TrafficGroup},
		{"telemetry.health_log_group_name", t.HealthGroup},
		{"telemetry.log_stream_prefix", t.TrafficStreamPrefix},
		{"telemetry.health_log_stream_prefix", t.HealthStreamPrefix},
		{"telemetry.log_spool_dir", t.SpoolDir},
		{"telemetry.log_spool_max_bytes", t.SpoolMaxBytes},
	}
}

// needsRestart fails if next differs from old in a fixed setting.
func needsRestart(old, next *config.Config) error {
	var keys []string
	before := fixedSettings(old)
	for i, s := range fixedSettings(next) {
		if !reflect.DeepEqual(s.value, before[i].value) {
			keys = append(keys, s.key)
		}
	}
	if len(keys) == 0 {
		return nil
	}
	return fmt.Errorf("a change to %s needs a restart; undo it to reload the rest", strings.Join(keys, ", "))
}
