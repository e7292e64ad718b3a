package main

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"net/http"
	"regexp"
	"time"
)

// protectionScenarios measures each protection against the same route without it.
func protectionScenarios() []scenario {
	with := func(name, settings string) contender {
		return gateway(name, "[service]\nlisten = '${LISTEN}'\n[telemetry]\ntraffic_log = 'off'\n"+
			"[[proxy.mapping]]\nservice = 'http://${ORIGIN}'\nrewrite_host = false\n"+settings)
	}
	var rules []byte
	for i := range 20 {
		rules = fmt.Appendf(rules, "[[firewall.rule]]\naction = 'deny'\nnetworks = ['10.%d.0.0/16']\n", i)
	}
	return []scenario{{
		name:  "protection",
		title: "64 connections, 20 firewall rules, a global limit, or a solved challenge; no log",
		contenders: []contender{
			with("off", ""),
			with("firewall", string(rules)),
			with("rate-limit", "[protection]\nrate_limit = '100000000/1s'\n"),
			with("size-limit", "[protection]\nmax_bytes = '1MB'\n"),
			with("pow", "[protection]\npow = true\npow_difficulty = 8\n"+
				"[cluster]\ncluster_key = 'a key for the benchmark and nothing else'\n"),
		},
		baseline: "off",
		metrics:  requestMetrics(),
		origins:  apiOrigin,
		load: func(ctx context.Context, t *trial, d time.Duration) (work, error) {
			pass, err := earnPass(ctx, t.url(apiPath))
			if err != nil {
				return work{}, err
			}
			return t.wrk(ctx, d, t.url(apiPath), "Cookie: cwproxy_pow="+pass)
		},
	}}
}

// earnPass solves the 8-bit challenge at url, if there is one.
func earnPass(ctx context.Context, url string) (string, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return "", err
	}
	req.Header.Set("Accept", "text/html")
	resp, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(req)
	if err != nil {
		return "", err
	}
	defer resp.Body.Close()
	page, err := io.ReadAll(resp.Body)
	if err != nil || resp.StatusCode == http.StatusOK {
		return "none", err
	}
	task := regexp.MustCompile(`data-prefix="(.*?)" data-seed="(.*?)"`).FindStringSubmatch(string(page))
	if task == nil {
		return "", errors.New("got no challenge, but " + resp.Status)
	}
	seed, err := hex.DecodeString(task[2])
	var n uint32
	for sha256.Sum256(binary.BigEndian.AppendUint32(seed, n))[0] != 0 {
		n++
	}
	return fmt.Sprint(task[1], n), err
}
