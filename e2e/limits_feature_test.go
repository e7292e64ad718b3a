//go:build linux

package e2e

import (
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"strings"

	h "github.com/awsutils/cwproxy/e2e/harness"
)

const (
	limitsSecret  = "a secret of more than thirty-two bytes"
	featureTables = "[proxy]\nrequest_id_header = 'X-Request-ID'\n[telemetry]\ntraffic_log = 'full'\n"
)

func featureRoutes() map[string]string {
	return map[string]string{
		"schema":  "body_schema = {}\nbody_schema_methods = ['PUT']",
		"retry":   "retry = { enabled = true, max_attempts = 2, budget = false, backoff_base = '1ms' }",
		"fastcgi": "service = 'FCGI'\nfcgi_script_root = '/srv'\nfcgi_buffer_body = '512KB'",
		"cache":   "cache = {}",
		"rewrite": "rewrite_hosts = [['inner.test', 'outer.test']]",
		"jwt":     "api_auth = { type = 'jwt', secret = '" + limitsSecret + "' }",
		"below":   "api_auth = { type = 'forward_auth', url = 'APP/?status=403&size=65536' }",
		"past":    "api_auth = { type = 'forward_auth', url = 'APP/?status=403&size=65537' }",
		"tenfold": "api_auth = { type = 'forward_auth', url = 'APP/?status=403&size=655360' }",
	}
}

func nested(open, inner, end string, depth int) string {
	return strings.Repeat(open, depth) + inner + strings.Repeat(end, depth)
}

func schemaBounds() []bound {
	row := func(name string, limit int, past string, body func(n int) string) bound {
		return bound{name: "schema " + name, limit: limit, past: past, try: func(r rig, n int) string {
			return r.outcome(trial{target: "/schema", body: body(n), chunked: true})
		}}
	}
	return []bound{
		row("bytes", mib, "413", func(n int) string { return stretched(`"*"`, n) }),
		row("depth", 64, "400", func(n int) string { return nested("[", "0", "]", n) }),
		row("digits", 400, "400", func(n int) string { return strings.Repeat("1", n) }),
		row("exponent", 400, "400", func(n int) string { return fmt.Sprint("1e", n) }),
	}
}

func featureBounds() []bound {
	return []bound{
		{name: "retried body", limit: mib, past: "sent once", try: func(r rig, n int) string {
			id := fmt.Sprint("retry", n)
			expect(r.t, "answer", r.outcome(trial{target: "/retry?status=503&id=" + id, body: padding(n), chunked: true}), "503")
			return r.copies(id, n)
		}},
		{name: "FastCGI body", limit: 512 * kib, past: "413", try: func(r rig, n int) string {
			return r.outcome(trial{target: "/fastcgi", body: padding(n), chunked: true})
		}},
		{name: "cached variants", limit: 32, past: "kept 32", try: func(r rig, n int) string {
			return r.cached(n, func(i int) trial {
				return trial{target: "/cache?vary", header: http.Header{"Variant": {strconv.Itoa(i)}}}
			})
		}},
		{name: "rewritten tag", limit: 256 * kib, grace: 32 * kib, past: "unmapped", try: func(r rig, n int) string {
			before, after := `<a href="http://inner.test/" title="`, `">`
			outcome, _, page := r.send(trial{target: fmt.Sprintf("/rewrite?type=text/html&before=%s&size=%d&after=%s",
				url.QueryEscape(before), n-len(before+after), url.QueryEscape(after))})
			return unless(outcome, strings.Contains(page, before), "unmapped")
		}},
		{name: "request id", limit: 128, past: "replaced", try: func(r rig, n int) string {
			outcome, header, _ := r.send(trial{target: "/", header: http.Header{"X-Request-Id": {padding(n)}}})
			return unless(outcome, header.Get("X-Request-Id") != padding(n), "replaced")
		}},
		{name: "relayed refusal", limit: 64 * kib, past: "kept 0", try: func(r rig, n int) string {
			path := map[int]string{64 * kib: "/below", 64*kib + 1: "/past", 640 * kib: "/tenfold"}[n]
			outcome, _, body := r.send(trial{target: path})
			expect(r.t, "answer", outcome, "403")
			return kept(len(body), n)
		}},
		{name: "consumer name", limit: 256, past: "{other}", try: func(r rig, n int) string {
			outcome := r.outcome(asConsumer(padding(n)))
			_, usage := r.Admin().Call(http.MethodDelete, "/v1/usage", "")
			return unless(outcome, !strings.Contains(usage, padding(n)) && strings.Contains(usage, "{other}"), "{other}")
		}},
	}
}

func asConsumer(name string) trial {
	_, token, _ := strings.Cut(bearer(limitsSecret, fmt.Sprintf(`"sub":%q`, name)), ": ")
	return trial{target: "/jwt", header: http.Header{"Authorization": {token}}}
}

// copies says whether the backends got a body of n bytes twice or once.
func (r rig) copies(id string, n int) string {
	want, _ := receipt(strings.NewReader(padding(n)))
	switch got := strings.Join(r.app.seen(id), ","); got {
	case want + "," + want:
		return whole
	case want:
		return "sent once"
	default:
		return "the backends got " + got
	}
}

// cached empties the cache, makes n requests, and says how many of the latest are then hits.
func (r rig) cached(n int, request func(i int) trial) string {
	status, _ := r.Admin().Call(http.MethodPost, "/v1/cache/purge", `{"all":true}`)
	expect(r.t, "purge", status, http.StatusOK)
	for i := range n {
		if outcome := r.outcome(request(i)); outcome != whole {
			return outcome
		}
	}
	hits := 0
	for ; hits < n; hits++ {
		outcome, header, _ := r.send(request(n - 1 - hits))
		if outcome != whole {
			return outcome
		}
		if !strings.Contains(header.Get("Cache-Status"), "hit") {
			break
		}
	}
	return kept(hits, n)
}

func logBounds() []bound {
	logged := func(r rig, name string, n int, tr trial, field string) string {
		mark := fmt.Sprintf("/%s-%d-end", name, n)
		tr.target = mark + tr.target
		expect(r.t, "answer", r.outcome(tr), whole)
		return r.entryWith(mark).Field(field)
	}
	text := func(field string, n int) string {
		if cut, ok := strings.CutSuffix(strings.Trim(field, `"`), "...(truncated)"); ok {
			return fmt.Sprint("truncated at ", len(cut))
		}
		return kept(len(field)-2, n)
	}
	depth := func(name, media string, limit int, body func(n int) string) bound {
		return bound{name: "logged " + name, limit: limit, past: "a string", try: func(r rig, n int) string {
			field := logged(r, name, n, trial{body: body(n), header: http.Header{"Content-Type": {media}}}, "request.body")
			return unless(whole, field[0] == '"', "a string")
		}}
	}
	return []bound{
		{name: "logged body", limit: 64 * kib, past: "truncated at 65536", try: func(r rig, n int) string {
			return text(logged(r, "body", n, trial{body: padding(n)}, "request.body"), n)
		}},
		{name: "logged gzip", limit: 64 * kib, past: "truncated at 65536", try: func(r rig, n int) string {
			return text(logged(r, "gzip", n, trial{target: fmt.Sprint("?gzip&size=", n)}, "response.body"), n)
		}},
		depth("JSON", "application/json", 200, func(n int) string { return nested("[", "", "]", n) }),
		depth("XML", "text/xml", 64, func(n int) string { return nested("<a>", "x", "</a>", n) }),
	}
}

// entryWith waits for the entry that holds a text.
func (r rig) entryWith(text string) (found h.Entry) {
	h.Eventually(r.t, "an entry with "+text, func() bool { return strings.Contains(r.Stdout(), text) })
	h.Eventually(r.t, "the end of that entry", func() bool {
		for _, found = range r.Entries() {
			if strings.Contains(found.Line, text) {
				return true
			}
		}
		return false
	})
	return found
}

func adminBounds() []bound {
	return []bound{
		{name: "admin body", limit: mib, past: "413", try: func(r rig, n int) string {
			const body = `{"all":true}`
			r.client = h.HTTP1.Client(r.t, r.Admin().Addr, nil)
			outcome, _, answer := r.send(trial{
				method: http.MethodPost, target: "/v1/cache/purge", body: strings.Repeat(" ", n-len(body)) + body,
				header: http.Header{"X-Api-Key": {h.AdminKey}},
			})
			if strings.Contains(answer, `"ok":true`) {
				return whole
			}
			return outcome
		}},
		{name: "tails", limit: 16, past: "kept 16", try: func(r rig, n int) string {
			client, open := h.HTTP1.Client(r.t, r.Admin().Addr, nil), 0
			req, _ := http.NewRequest(http.MethodGet, r.base+"/v1/tail", nil)
			req.Header.Set("X-Api-Key", h.AdminKey)
			ask := func() bool {
				resp, err := client.Do(req)
				succeed(r.t, err)
				r.t.Cleanup(func() { _ = resp.Body.Close() })
				if resp.StatusCode != http.StatusOK {
					expect(r.t, "status", resp.StatusCode, http.StatusTooManyRequests)
				}
				return resp.StatusCode == http.StatusOK
			}
			if n > 16 {
				open = 16 // those of the first try
			}
			for range n - open {
				if ask() {
					open++
				}
			}
			return kept(open, n)
		}},
	}
}
