package main

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
)

// fpmConfig has a worker for every connection that the contenders keep, since each holds one.
const fpmConfig = `[global]
error_log = /dev/null
[www]
listen = %s
pm = static
pm.max_children = 160
`

func fastCGIScenarios() []scenario {
	return []scenario{{
		name:       "fastcgi",
		title:      "a small PHP script behind PHP-FPM, over kept connections; 64 connections, no log",
		contenders: []contender{fastCGIGateway(), fastCGINginx()},
		baseline:   "nginx",
		metrics:    requestMetrics(),
		targets:    []target{{contender: "cwproxy", metric: cpuPerRequest(), atMost: 1.2, against: "nginx"}},
		origins:    startPHP,
		before: func(ctx context.Context, t *trial) error {
			answer, err := get(ctx, t.url(apiPath))
			if err == nil && answer != apiAnswer {
				err = fmt.Errorf("GET %s: got %q, want %q", apiPath, answer, apiAnswer)
			}
			return err
		},
		load: browse,
	}}
}

func scriptRoot(l *lab) string { return filepath.Join(l.root, "php") }

func startPHP(ctx context.Context, l *lab) ([]string, error) {
	addr, err := freeAddr(ctx)
	if err != nil {
		return nil, err
	}
	dir := scriptRoot(l)
	if err := os.Mkdir(dir, 0o700); err != nil {
		return nil, err
	}
	p, err := serve(ctx, command{
		args: []string{"php-fpm8.2", "-n", "-F", "-R", "-y", filepath.Join(dir, "fpm.conf")},
		files: map[string]string{
			"fpm.conf":  fmt.Sprintf(fpmConfig, addr),
			"index.php": "<?php header('Content-Type: application/json'); echo '" + apiAnswer + "';",
		},
	}, dir, l.loadCPUs, addr)
	if err != nil {
		return nil, fmt.Errorf("origin: %w", err)
	}
	l.onClose(p.stop)
	return []string{addr}, nil
}

func fastCGIGateway() contender {
	const config = `[service]
listen = '${LISTEN}'
[telemetry]
traffic_log = 'off'
[[proxy.mapping]]
service = 'fastcgi://${ORIGIN}'
fcgi_script_root = %q
fcgi_max_idle_conns = 64
`
	return contender{name: "cwproxy", ours: true, command: func(t *trial) command {
		return gateway("cwproxy", fmt.Sprintf(config, scriptRoot(t.lab))).command(t)
	}}
}

// fastCGINginx sends the variables that cwproxy does.
func fastCGINginx() contender {
	const config = `upstream php { server %s; keepalive 64; keepalive_requests 1000000000; }
server {
	listen %s;
	root %s;
	location / {
		fastcgi_pass php;
		fastcgi_keep_conn on;
		fastcgi_param GATEWAY_INTERFACE CGI/1.1;
		fastcgi_param REQUEST_METHOD $request_method;
		fastcgi_param REQUEST_URI $request_uri;
		fastcgi_param REQUEST_SCHEME $scheme;
		fastcgi_param QUERY_STRING $query_string;
		fastcgi_param DOCUMENT_ROOT $document_root;
		fastcgi_param DOCUMENT_URI /index.php;
		fastcgi_param SCRIPT_NAME /index.php;
		fastcgi_param SCRIPT_FILENAME $document_root/index.php;
		fastcgi_param PATH_INFO $uri;
		fastcgi_param PATH_TRANSLATED $document_root$uri;
		fastcgi_param CONTENT_LENGTH $content_length;
		fastcgi_param SERVER_NAME $host;
		fastcgi_param SERVER_PORT $server_port;
		fastcgi_param SERVER_PROTOCOL $server_protocol;
		fastcgi_param SERVER_SOFTWARE nginx;
		fastcgi_param REMOTE_ADDR $remote_addr;
		fastcgi_param REMOTE_HOST $remote_addr;
		fastcgi_param REMOTE_PORT $remote_port;
		fastcgi_param HTTP_X_FORWARDED_FOR $proxy_add_x_forwarded_for;
		fastcgi_param HTTP_X_FORWARDED_PROTO $scheme;
		fastcgi_param HTTP_X_FORWARDED_HOST $http_host;
		fastcgi_param HTTP_X_REAL_IP $remote_addr;
		fastcgi_param HTTP_VIA "1.1 nginx";
	}
}`
	return contender{name: "nginx", command: func(t *trial) command {
		size := nginxSize{workers: t.workers}
		return nginxCommand(t.dir, size,
			fmt.Sprintf(config, t.origins[0], size.listen(t.addr), scriptRoot(t.lab)))
	}}
}
