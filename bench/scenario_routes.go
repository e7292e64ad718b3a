package main

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"
)

const (
	routeCount  = 10_000
	reloadLimit = time.Second
)

// routesScenario measures what a large route table costs a request, and a reload.
func routesScenario() scenario {
	return scenario{
		name:       "routes",
		title:      "10,000 routes against nginx with one; 64 connections, no log",
		contenders: []contender{gateway("cwproxy", manyRoutes()), nginx(nginxOptions{})},
		baseline:   "nginx",
		metrics:    requestMetrics(),
		targets: []target{
			{contender: "cwproxy", metric: cpuPerRequest(), atMost: 1.1, against: "nginx"},
		},
		origins: apiOrigin,
		before: func(ctx context.Context, t *trial) error {
			if err := checkAPI(ctx, t); err != nil || t.name != "cwproxy" {
				return err
			}
			return timeReload(ctx, t)
		},
		load: browse,
	}
}

// manyRoutes returns a config in which half the routes are for other hosts, and half are
// neighbours of the path that is asked for.
func manyRoutes() string {
	var b strings.Builder
	b.WriteString("[service]\nlisten = '${LISTEN}'\n[telemetry]\ntraffic_log = 'off'\n")
	route := func(host, prefix string) {
		fmt.Fprintf(&b, "[[proxy.mapping]]\nhost = %q\npath_prefix = %q\n", host, prefix)
		b.WriteString("service = 'http://${ORIGIN}'\nrewrite_host = false\n")
	}
	route("", apiPath)
	route("", forwardingPath)
	for i := 1; i < routeCount/2; i++ {
		route("", fmt.Sprintf("/api/service%d/", i))
		route(fmt.Sprintf("app%d.example.com", i), "/api/")
	}
	return b.String()
}

// timeReload adds a route to the file, and prints how long it takes until that answers.
func timeReload(ctx context.Context, t *trial) error {
	path := filepath.Join(t.dir, gatewayFile)
	text := manyRoutes() + "[[proxy.mapping]]\npath_prefix = '/added'\nrespond.body = 'here'\n"
	began := time.Now()
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		return err
	}
	for {
		_, err := get(ctx, t.url("/added"))
		if err == nil {
			break
		}
		if time.Since(began) > startTimeout {
			return fmt.Errorf("no reload: %w", err)
		}
		time.Sleep(10 * time.Millisecond)
	}
	fmt.Printf("reload, from saving the file to the new route's answer: %v (target: under %v)\n",
		time.Since(began).Round(time.Millisecond), reloadLimit)
	return nil
}

// gateway runs cwproxy on a TOML file, in which ${LISTEN} is the address to listen on, ${ORIGIN}
// the first origin's, and ${ORIGIN0}, ${ORIGIN1} and so on those of each.
func gateway(name, toml string) contender {
	return contender{name: name, ours: true, command: func(t *trial) command {
		env := []string{"LISTEN=" + t.addr, "ORIGIN=" + t.origins[0], "AWS_EC2_METADATA_DISABLED=true"}
		for i, addr := range t.origins {
			env = append(env, fmt.Sprintf("ORIGIN%d=%s", i, addr))
		}
		return command{
			args:  []string{t.binary, "--config", gatewayFile},
			env:   env,
			files: map[string]string{gatewayFile: toml},
		}
	}}
}

const gatewayFile = "gateway.toml"
