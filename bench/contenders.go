package main

import (
	"cmp"
	"fmt"
	"net"
	"os"
	"strings"
)

// Every contender has a worker for each of its cores, keeps its backend connections open for any
// number of requests, passes Host on, and adds the same five forwarding headers.
//
// A scenario's own settings go into the places that the option structs name. Access logs go to
// standard output, which is a file.

// cwproxy runs the sidecar with the given variables.
func cwproxy(name string, env ...string) contender {
	return contender{name: name, ours: true, command: func(t *trial) command {
		host, port, _ := net.SplitHostPort(t.addr)
		appHost, appPort, _ := net.SplitHostPort(t.origins[0])
		return command{args: []string{t.binary}, env: append([]string{
			"PROXY_HOST=" + host, "PROXY_PORT=" + port,
			"APP_HOST=" + appHost, "APP_PORT=" + appPort,
			"APP_NAME=bench", "AWS_EC2_METADATA_DISABLED=true",
		}, env...)}
	}}
}

// nginxOptions holds directives for the blocks of the same names, and parameters for listen.
type nginxOptions struct {
	http, upstream, server, listen string

	keepalive int  // unused backend connections to keep, if not 256
	roomy     bool // has room for a crowd
}

func nginx(o nginxOptions) contender {
	const config = `%s
upstream origin {
	%s
	%s
	keepalive %d;
	keepalive_requests 1000000000;
}
server {
	listen %s %s;
	proxy_http_version 1.1;
	proxy_set_header Connection "";
	proxy_set_header Host $http_host;
	proxy_set_header X-Forwarded-For $proxy_add_x_forwarded_for;
	proxy_set_header X-Forwarded-Proto $scheme;
	proxy_set_header X-Forwarded-Host $http_host;
	proxy_set_header X-Real-IP $remote_addr;
	proxy_set_header Via "1.1 nginx";
	%s
	location / { proxy_pass http://origin; }
}`
	return contender{name: "nginx", command: func(t *trial) command {
		servers := "server " + strings.Join(t.origins, "; server ") + ";"
		size := nginxSize{workers: t.workers, roomy: o.roomy}
		return nginxCommand(t.dir, size, fmt.Sprintf(config, o.http, o.upstream, servers,
			cmp.Or(o.keepalive, 256), size.listen(t.addr), o.listen, o.server))
	}}
}

// nginxSize is how much an nginx can take. Room costs memory from the start, so it is optional.
type nginxSize struct {
	workers int
	roomy   bool // for a crowd, with a backend connection each
}

// listen returns the parameters of a listen directive for addr.
func (s nginxSize) listen(addr string) string {
	if s.workers > 1 {
		addr += " reuseport"
	}
	if s.roomy {
		addr += " backlog=4096"
	}
	return addr
}

// nginxCommand runs nginx with the given http block, and touches nothing outside dir.
func nginxCommand(dir string, size nginxSize, http string) command {
	const config = `%s
daemon off;
worker_processes %d;
pid nginx.pid;
error_log stderr;
events { worker_connections %d; }
http {
	access_log off;
	keepalive_requests 1000000000;
	client_body_temp_path tmp;
	proxy_temp_path tmp;
	fastcgi_temp_path tmp;
	scgi_temp_path tmp;
	uwsgi_temp_path tmp;
	%s
}
`
	global, connections := "", 1000
	if size.roomy {
		connections = 12000
		global = fmt.Sprintf("worker_rlimit_nofile %d;", connections)
	}
	if os.Geteuid() == 0 {
		global += "user root;" // the default, nobody, could not read the temporary directory
	}
	return command{
		args:  []string{"nginx", "-p", dir, "-c", "nginx.conf", "-e", "stderr"},
		files: map[string]string{"nginx.conf": fmt.Sprintf(config, global, size.workers, connections, http)},
	}
}

// haproxyOptions holds lines for the proxy's section, and parameters for bind and each server.
type haproxyOptions struct{ proxy, bind, server string }

func haproxy(o haproxyOptions) contender {
	const config = `global
	nbthread %d
	maxconn 400
listen proxy
	mode http
	bind %s %s
	timeout connect 5s
	timeout client 60s
	timeout server 60s
	http-reuse always
	option forwardfor
	http-request set-header X-Forwarded-Proto %%[ssl_fc,iif(https,http)]
	http-request set-header X-Forwarded-Host %%[req.hdr(host)]
	http-request set-header X-Real-IP %%[src]
	http-request set-header Via "1.1 haproxy"
	%s
`
	return contender{name: "haproxy", command: func(t *trial) command {
		text := fmt.Appendf(nil, config, t.workers, t.addr, o.bind, o.proxy)
		for i, addr := range t.origins {
			text = fmt.Appendf(text, "\tserver origin%d %s %s\n", i, addr, o.server)
		}
		return command{
			args:  []string{"haproxy", "-db", "-f", "haproxy.cfg"},
			files: map[string]string{"haproxy.cfg": string(text)},
		}
	}}
}

// caddyOptions holds directives for the site and for its reverse_proxy.
type caddyOptions struct{ site, proxy string }

// caddy sets the three X-Forwarded headers unasked, and sizes its scheduler to its cores.
func caddy(o caddyOptions) contender {
	const config = `{
	admin off
	auto_https off
}
:%s {
	bind %s
	%s
	reverse_proxy %s {
		header_up X-Real-IP {remote_host}
		header_up Via "1.1 caddy"
		%s
		transport http {
			keepalive_idle_conns 256
			keepalive_idle_conns_per_host 256
			compression off
		}
	}
}
`
	return contender{name: "caddy", command: func(t *trial) command {
		host, port, _ := net.SplitHostPort(t.addr)
		text := fmt.Sprintf(config, port, host, o.site, strings.Join(t.origins, " "), o.proxy)
		return command{
			args:  []string{"caddy", "run", "--config", "Caddyfile"},
			files: map[string]string{"Caddyfile": text},
		}
	}}
}
