package main

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"os"
	"path/filepath"
)

// nginxJSONLog has the fields of a traffic entry that nginx can supply, which leaves out the
// bodies, hashes and EMF. It is unbuffered, as nginx's logs are by default.
const nginxJSONLog = `log_format entry escape=json
	'{"_q":"bench $request_method $uri $status $request_time","_t":"TRAFFIC","app_name":"bench",'
	'"delay":$request_time,"request":{"time":$msec,"host":"$host","port":$server_port,'
	'"path":"$uri","method":"$request_method","url":"$http_host$request_uri","queries":"$args",'
	'"cookies":"$http_cookie","size":$request_length,"headers":{"User-Agent":"$http_user_agent",'
	'"Accept":"$http_accept","Accept-Language":"$http_accept_language",'
	'"Accept-Encoding":"$http_accept_encoding"}},'
	'"response":{"time":$msec,"status":$status,"size":$body_bytes_sent,'
	'"set_cookies":"$sent_http_set_cookie","headers":{"Content-Type":"$sent_http_content_type",'
	'"Content-Length":"$sent_http_content_length","Date":"$upstream_http_date",'
	'"Server":"$upstream_http_server"}}}';`

const haproxyJSONLog = `log stdout len 4096 format raw local0
	http-request set-var(txn.headers) req.hdrs
	http-response set-var(txn.answer) res.hdrs
	log-format '{"_t":"TRAFFIC","app_name":"bench","delay":%Ta,` +
	`"request":{"time":%Ts%ms,"method":"%HM","url":"%{+E}HU",` +
	`"headers":"%[var(txn.headers),json]"},` +
	`"response":{"status":%ST,"size":%B,"headers":"%[var(txn.answer),json]"}}'`

// tallyFile gets a line from the origin for each request to apiPath.
const tallyFile = "tally.log"

// unlogged is the one contender that writes no log.
const unlogged = "nginx-nolog"

// logScenario measures forwarding with a JSON entry for each exchange, written to a file.
// Each trial starts with an empty log.
func logScenario() scenario {
	return scenario{
		name:  "log",
		title: "64 connections, an 80-byte JSON answer, a JSON log with no entry dropped",
		contenders: []contender{
			cwproxy("cwproxy", "TRAFFIC_LOG=full"),
			nginx(nginxOptions{http: nginxJSONLog, server: "access_log " + stdoutFile + " entry;"}),
			haproxy(haproxyOptions{proxy: haproxyJSONLog}),
			caddy(caddyOptions{site: "log {\n output stdout\n format json\n}"}),
			nginx(nginxOptions{}).named(unlogged),
		},
		baseline: "nginx",
		metrics:  requestMetrics(),
		targets: []target{
			{contender: "cwproxy", metric: cpuPerRequest(), atMost: 1.25, against: "nginx"},
			{contender: "cwproxy", metric: cpuPerRequest(), atMost: 1.2, against: unlogged},
		},
		origins: tallyingOrigin,
		before:  checkAPI,
		load:    browse,
		after:   checkNothingDropped,
	}
}

// tallyingOrigin is apiOrigin with a count of its answers. wrk's count alone would let a few
// drops pass, since it leaves out the requests that are in flight when it stops.
func tallyingOrigin(ctx context.Context, l *lab) ([]string, error) {
	tally := fmt.Sprintf("access_log %q tally buffer=64k flush=20ms;",
		filepath.Join(l.root, tallyFile))
	addr, err := l.startNginx(ctx, "log_format tally $http_host/;", apiLocation(tally))
	return []string{addr}, err
}

// checkNothingDropped wants an entry for each request that was answered. The origin's tally
// tells the contenders apart by Host, which is each proxy's own address.
func checkNothingDropped(_ context.Context, t *trial) error {
	if t.name == unlogged {
		return nil
	}
	tally := filepath.Join(t.root, tallyFile)
	served, err := countLines(tally, t.addr+"/")
	if err != nil {
		return err
	}
	entries, err := countLines(filepath.Join(t.dir, stdoutFile), apiPath)
	if err != nil {
		return err
	}
	if want := max(served, t.requests); entries < want {
		return fmt.Errorf("the log has %d entries for %d requests", entries, want)
	}
	return nil
}

// countLines returns the number of lines in a file that contain text.
func countLines(path, text string) (int64, error) {
	file, err := os.Open(path)
	if err != nil {
		return 0, err
	}
	defer file.Close()
	var n int64
	needle := []byte(text)
	lines := bufio.NewScanner(file)
	lines.Buffer(make([]byte, 1<<20), 0)
	for lines.Scan() {
		if bytes.Contains(lines.Bytes(), needle) {
			n++
		}
	}
	return n, lines.Err()
}
