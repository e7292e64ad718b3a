package app

import (
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"slices"
	"sync"

	"github.com/awsutils/cwproxy/internal/admin"
	"github.com/awsutils/cwproxy/internal/cluster"
	"github.com/awsutils/cwproxy/internal/cluster/share"
	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/forward/split"
	"github.com/awsutils/cwproxy/internal/live"
)

// A versionOrder withdraws a version, or without a cause resumes it.
type versionOrder struct {
	Split   string      `json:"split"` // a digest of its settings, so that a new canary starts clean
	Version string      `json:"version"`
	Cause   split.Cause `json:"cause,omitempty"`
	Reason  string      `json:"reason,omitempty"`
}

// withdrawals carries out orders. It remembers them, as one may come before its split has started.
type withdrawals struct {
	mu     sync.Mutex
	splits []*keptSplit
	orders []versionOrder // the withdrawals in force, or the latest cluster.LogLength of them
}

func (b *builder) withdrawals() *withdrawals {
	all := live.KeepValue(b.live, "withdrawals", func() *withdrawals { return &withdrawals{} })
	followEvents(b, &share.Events[versionOrder]{
		Name: "canary", Replay: true, Apply: func(o versionOrder, _ bool) { all.apply(o) },
	})
	return all
}

// apply reports false, and does nothing, if the order would leave a route without a version.
func (w *withdrawals) apply(o versionOrder) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, s := range w.splits {
		if !s.obey(o) {
			return false
		}
	}
	w.orders = slices.DeleteFunc(w.orders, o.sameVersion)
	if o.Cause != "" {
		w.orders = append(w.orders[max(0, len(w.orders)+1-cluster.LogLength):], o)
	}
	return true
}

func (o versionOrder) sameVersion(other versionOrder) bool {
	return o.Split == other.Split && o.Version == other.Version
}

// reason says why a version is withdrawn, if it is.
func (w *withdrawals) reason(s *keptSplit, label string) string {
	w.mu.Lock()
	defer w.mu.Unlock()
	if i := slices.IndexFunc(w.orders, versionOrder{Split: s.id, Version: label}.sameVersion); i >= 0 {
		return w.orders[i].Reason
	}
	return ""
}

// Start puts the split under the orders given so far, and starts its guard.
func (s *keptSplit) Start() {
	w := s.withdrawals
	w.mu.Lock()
	defer w.mu.Unlock()
	w.splits = append(w.splits, s)
	for _, o := range w.orders {
		s.obey(o)
	}
	ctx, cancel := context.WithCancel(context.Background())
	if s.stop = cancel; s.opts.Canary.Guard.On() {
		go s.Guard(ctx, func(label string, cause split.Cause, reason string) {
			s.withdrawEverywhere(ctx, versionOrder{s.id, label, cause, reason})
		})
	}
}

// Close ends what Start began.
func (s *keptSplit) Close() {
	s.stop()
	w := s.withdrawals
	w.mu.Lock()
	defer w.mu.Unlock()
	w.splits = slices.DeleteFunc(w.splits, func(other *keptSplit) bool { return other == s })
}

func (s *keptSplit) withdrawEverywhere(ctx context.Context, o versionOrder) {
	if !s.withdrawals.apply(o) {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, changeTimeout)
	defer cancel()
	for _, events := range live.All[*share.Events[versionOrder]](s.state) {
		if err := events.Send(ctx, o); err != nil {
			s.opts.Log.Warn("withdrew a version on this node only; the others go by their own guards",
				"event", "proxy.canary.unshared", "app", s.opts.Route, "version", o.Version, "error", err)
		}
	}
}

func (s *keptSplit) indexOf(label string) int {
	return slices.IndexFunc(s.opts.Versions, func(v config.Version) bool { return v.Label == label })
}

// obey carries out an order if it is meant for s. It reports false if it refuses.
func (s *keptSplit) obey(o versionOrder) bool {
	i, withdraw := s.indexOf(o.Version), o.Cause != ""
	if o.Split != s.id || i < 0 || s.Versions()[i].Withdrawn() == withdraw {
		return true
	}
	v, log := s.Versions()[i], s.opts.Log.With(slog.String("app", s.opts.Route), slog.String("version", o.Version))
	if !withdraw {
		v.Withdraw(false)
		log.Info("resumed a version", "event", "proxy.canary.resumed")
		return true
	}
	if !slices.ContainsFunc(s.Versions(), func(other *split.Version) bool { return other != v && !other.Withdrawn() }) {
		return false
	}
	v.Withdraw(true)
	s.opts.Metrics.Counter("proxy_canary_withdrawals_total", "Times that a version was taken out of service.",
		"app", "version", "cause").With(s.opts.Route, o.Version, string(o.Cause)).Inc()
	log.Warn("withdrew a version; 'cwctl canary resume' puts it back",
		"event", "proxy.canary.withdrawn", "cause", string(o.Cause), "reason", o.Reason)
	return true
}

// orderVersion returns the endpoint that gives an order to the version that a call's query names.
func (p *proxy) orderVersion(cause split.Cause, reason string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		route, label := r.URL.Query().Get("route"), r.URL.Query().Get("version")
		var orders []versionOrder // routes may share a name
		for _, s := range live.All[*keptSplit](&p.state) {
			if s.opts.Route != route || s.indexOf(label) < 0 {
				continue
			}
			o := versionOrder{s.id, label, cause, reason}
			if !s.withdrawals.apply(o) {
				admin.Error(w, http.StatusConflict, fmt.Sprintf("%q is the last version in service; resume another first", label))
				return
			}
			orders = append(orders, o)
		}
		if orders == nil {
			admin.Error(w, http.StatusNotFound, fmt.Sprintf("there is no route %q with a version %q", route, label))
			return
		}
		for _, o := range orders {
			if !tellNodes(p, w, r, o) {
				return
			}
		}
		admin.OK(w)
	}
}
