//go:build linux && limits

package e2e

import (
	"fmt"
	"net/http"
	"path/filepath"
	"strings"

	h "github.com/awsutils/cwproxy/e2e/harness"
)

// configBounds are tried by reloading, so that a refusal must also leave the proxy serving.
func configBounds() []slowBound {
	return []slowBound{
		{setup{memory: 192 * mib}, bound{name: "config bytes", limit: 16 * mib, past: "refused", try: func(r rig, n int) string {
			return r.reloadWith(stretched("[proxy]\ngzip = false #*\n", n-len(r.config)), "16")
		}}},
		{setup{memory: 384 * mib}, bound{name: "list items", limit: 100_000, past: "refused", try: func(r rig, n int) string {
			return r.reloadWith("[[proxy.mapping]]\nhost = 'list.test'\nservice = 'APP'\nallowed_subnets = ["+
				repeated(n, func(i int) string { return fmt.Sprintf("'10.%d.%d.%d',", i>>16, i>>8&255, i&255) })+"]\n", "100000")
		}}},
		{setup{}, bound{name: "error page", limit: mib, past: "refused", try: func(r rig, n int) string {
			page := filepath.Join(r.t.TempDir(), "page.html")
			h.ReplaceFile(r.t, page, padding(n))
			return r.reloadWith(fmt.Sprintf("[proxy.error_pages]\n404 = %q\n", page), "page.html")
		}}},
		{setup{memory: 384 * mib}, bound{name: "routes", limit: 1000, past: whole, try: func(r rig, n int) string {
			outcome := r.reloadWith(repeated(n, func(i int) string {
				return fmt.Sprintf("[[proxy.mapping]]\napp = 'r%d'\npath_prefix = '/r%[1]d/'\nservice = 'APP'\nmax_bytes = 1\n", i)
			}), "")
			return unless(outcome, r.outcome(trial{target: fmt.Sprintf("/r%d/", n-1), body: "ab"}) != "413", "no last route")
		}}},
		{setup{}, bound{name: "backends", limit: 100, past: whole, try: func(r rig, n int) string {
			outcome := r.reloadWith(uncheckedPool+"service = ["+repeated(n, func(i int) string {
				return fmt.Sprintf("'http://%s:9',", idleAddress(i))
			})+"]\n", "")
			return unless(outcome, !strings.Contains(r.Admin().Get("/v1/upstreams"), idleAddress(n-1)), "no last backend")
		}}},
		{setup{}, bound{name: "users", limit: 1000, past: whole, try: func(r rig, n int) string {
			return r.reloadWithUsers(n, 10)
		}}},
		{setup{}, bound{name: "groups", limit: 500, past: whole, try: func(r rig, n int) string {
			return r.reloadWithUsers(1, n)
		}}},
		{setup{}, bound{name: "discovered backends", limit: 4096, past: "kept 4096", try: func(r rig, n int) string {
			list := repeated(n, func(i int) string { return fmt.Sprintf(`,{"Service":{"Address":%q,"Port":9}}`, idleAddress(i)) })
			agent := h.HTTP1.Serve(r.t, nil, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
				fmt.Fprintf(w, "[%s]", list[1:])
			}))
			r.reloadWith(fmt.Sprintf("%sconsul_discovery = { service = 's%d', url = %q }\n", uncheckedPool, n, agent), "")
			return kept(strings.Count(r.Admin().Get("/v1/upstreams"), `"127.1.`), n)
		}}},
	}
}

// Nothing connects to this pool's backends: it has no check, and its route gets no request.
const uncheckedPool = "[[proxy.mapping]]\nhost = 'idle.test'\npool = 'idle'\n" +
	"[[proxy.pool]]\nname = 'idle'\nhealth_check.enabled = false\n"

func idleAddress(i int) string { return fmt.Sprintf("127.1.%d.%d", i>>8, i&255) }

func repeated(n int, item func(i int) string) string {
	var text strings.Builder
	for i := range n {
		text.WriteString(item(i))
	}
	return text.String()
}

// reloadWith adds to the first config. A refusal must mention its reason.
func (r rig) reloadWith(more, reason string) string {
	message := r.TryRewrite(r.config + r.fill.Replace(more))
	switch {
	case strings.Contains(message, "reload done"):
		return whole
	case reason != "" && strings.Contains(message, reason):
		r.t.Logf("%.300s", message)
		return "refused"
	}
	return message
}

func (r rig) reloadWithUsers(users, groups int) string {
	list := repeated(groups, func(i int) string { return fmt.Sprintf("'group-%d',", i) })
	outcome := r.reloadWith("[[proxy.mapping]]\nhost = 'private.test'\nservice = 'APP'\nauth = true\n"+
		repeated(users, func(i int) string {
			return fmt.Sprintf("[[directory.user]]\nusername = 'user-%d'\ngroups = [%s]\n", i, list)
		}), "")
	if outcome != whole {
		return outcome
	}
	last := fmt.Sprint("user-", users-1)
	token := newPAT(r.FileProxy, last, fmt.Sprint("groups-", groups))
	status := bear(r.FileProxy, "private", token).StatusCode
	return unless(outcome, status != http.StatusOK, fmt.Sprint(status))
}
