package app

import (
	"cmp"
	"fmt"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/awsutils/cwproxy/internal/admin"
	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/dns"
	"github.com/awsutils/cwproxy/internal/live"
	"github.com/awsutils/cwproxy/internal/pool"
	"github.com/awsutils/cwproxy/internal/pool/discovery"
)

// resolver has the pool's names looked up through a cache, at the resolvers that apply to it.
func (b *builder) resolver(plan *poolPlan) error {
	s := plan.settings
	if s.Site == "" && s.DNSMode != config.DNSSystem &&
		(s.Consul != nil || slices.ContainsFunc(s.Backends, needsDNS)) {
		resolver, key := b.keepResolver(s)
		plan.resolve, plan.resolveKey = resolver.Resolve, key
	}
	return nil
}

func needsDNS(backend *url.URL) bool {
	_, err := netip.ParseAddr(backend.Hostname())
	return err != nil && backend.Scheme != "unix" && backend.Hostname() != "localhost"
}

func (b *builder) keepResolver(s *config.Pool) (resolver *dns.Resolver, key string) {
	settings := b.cfg.DNSOf(&s.Resolving)
	key = "resolver " + config.Fingerprint(settings)
	resolver = live.KeepValue(b.live, key, func() *dns.Resolver { return dns.New(settings, b.log) })
	return resolver, key
}

// discovery replaces the members that stand for a DNS name with what is found, and adds Consul's.
func (b *builder) discovery(plan *poolPlan) error {
	s := plan.settings
	var feeds []discovery.Feed
	var fixed []pool.Member
	for _, m := range plan.members {
		if !s.Discovers(m.URL) {
			fixed = append(fixed, m)
			continue
		}
		resolver, key := b.keepResolver(s)
		source := discovery.DNS(resolver, m.URL, s.RecordOf(m.URL), s.DNSRefresh)
		feeds = append(feeds, discovery.Feed{Watcher: b.watcher(plan.id, source, key), Like: m})
	}
	if s.Consul != nil {
		shared := s.Role(len(s.Backends))
		feeds = append(feeds, discovery.Feed{
			Watcher: b.watcher(plan.id, discovery.Consul(s.Consul), config.Fingerprint(s.Consul)),
			Like:    pool.Member{MaxFails: shared.MaxFails, FailTimeout: shared.FailTimeout},
		})
	}
	if feeds == nil {
		return nil
	}
	plan.members, plan.discovered = fixed, true
	roster := live.KeepValue(b.live, "roster "+plan.id, func() *discovery.Roster {
		return &discovery.Roster{Pool: plan.pool}
	})
	b.live.OnCommit(func() { roster.Follow(feeds) })
	return nil
}

func (b *builder) watcher(id string, source discovery.Source, key string) *discovery.Watcher {
	key = fmt.Sprintf("discovery %q %s %v %s", id, source.Identity, source.Interval, key)
	return live.KeepValue(b.live, key, func() *discovery.Watcher {
		w := discovery.Watch(id, source, b.log, b.metrics)
		for _, old := range live.All[*discovery.Watcher](&b.state) {
			w.Inherit(old)
		}
		return w
	})
}

func (p *proxy) dnsEndpoints(api *admin.API) {
	admin.List(api, "/v1/dns/resolvers", "resolvers", p.resolverViews)
	api.Handle("GET /v1/discovery", listByPool(p, "sources", func(pools []*pool.Pool) []sourceView {
		wanted := poolIDs(pools)
		return sourceViews(slices.DeleteFunc(live.All[*discovery.Watcher](&p.state),
			func(w *discovery.Watcher) bool { return !wanted[w.Pool] }))
	}))
	api.Handle("GET /v1/dns/test", p.testDNS)
	api.Handle("POST /v1/discovery/refresh", p.refreshDiscovery)
}

type resolverView struct {
	Resolver  string `json:"resolver"`
	DNSSEC    bool   `json:"dnssec"`
	Queries   int    `json:"queries"`
	Failures  int    `json:"failures"`
	LastError string `json:"last_error,omitempty"`
}

func (p *proxy) resolverViews(*http.Request) []resolverView {
	var views []resolverView
	for _, resolver := range live.All[*dns.Resolver](&p.state) {
		for _, s := range resolver.Statuses() {
			views = append(views,
				resolverView{s.Address, resolver.Validates(), s.Queries, s.Failures, reasonOf(s.LastError)})
		}
	}
	return views
}

func reasonOf(err error) string {
	if err == nil {
		return ""
	}
	return err.Error()
}

type sourceView struct {
	Pool      string    `json:"pool"`
	Source    string    `json:"source"`
	Name      string    `json:"name"`
	Backends  int       `json:"backends"`
	Failures  int       `json:"failures"`
	Succeeded time.Time `json:"last_success,omitzero"`
	Next      time.Time `json:"next_refresh,omitzero"`
	LastError string    `json:"last_error,omitempty"`
}

func sourceViews(watchers []*discovery.Watcher) []sourceView {
	views := make([]sourceView, len(watchers))
	for i, w := range watchers {
		s := w.Status()
		views[i] = sourceView{
			w.Pool, strings.ToLower(w.Kind), w.Name, len(s.Targets), s.Failures,
			s.Succeeded.Truncate(time.Second), s.Next.Truncate(time.Second), reasonOf(s.LastError),
		}
	}
	return views
}

func (p *proxy) refreshDiscovery(w http.ResponseWriter, r *http.Request) {
	id := r.URL.Query().Get("pool")
	watchers := slices.DeleteFunc(live.All[*discovery.Watcher](&p.state),
		func(w *discovery.Watcher) bool { return id != "" && w.Pool != id && poolName(w.Pool) != id })
	if id != "" && len(watchers) == 0 {
		admin.Error(w, http.StatusNotFound, fmt.Sprintf("no pool called %q discovers its backends", id))
		return
	}
	var refreshing sync.WaitGroup
	ctx := r.Context()
	for _, watcher := range watchers {
		refreshing.Go(func() { watcher.Refresh(ctx) })
	}
	refreshing.Wait()
	admin.JSON(w, http.StatusOK, map[string][]sourceView{"sources": sourceViews(watchers)})
}

type answerView struct {
	Resolver string   `json:"resolver,omitempty"`
	DNSSEC   bool     `json:"dnssec"`
	TTL      float64  `json:"ttl_s,omitempty"`
	Records  []string `json:"records"`
}

func (p *proxy) testDNS(w http.ResponseWriter, r *http.Request) {
	cfg, query := p.current.Load().cfg, r.URL.Query()
	name, id := query.Get("name"), query.Get("pool")
	usual := (&config.Discovering{DNSRecord: config.RecordIP}).RecordOf(&url.URL{Host: name})
	record := cmp.Or(config.DNSRecord(strings.ToLower(query.Get("record"))), usual)
	records := []config.DNSRecord{config.RecordIP, config.RecordA, config.RecordAAAA, config.RecordSRV}
	if name == "" || strings.ContainsAny(name, "/ ") || !slices.Contains(records, record) {
		admin.Error(w, http.StatusBadRequest, "want a host name alone, and ip, a, aaaa or srv as the record")
		return
	}
	resolving := resolvingOf(cfg, id)
	if resolving == nil {
		admin.Error(w, http.StatusNotFound, fmt.Sprintf("no pool is called %q", id))
		return
	}
	resolver := dns.New(cfg.DNSOf(resolving), p.log)
	defer resolver.Close()
	answer, err := resolver.Query(r.Context(), name, record)
	if err != nil {
		admin.Error(w, http.StatusBadGateway, err.Error())
		return
	}
	view := answerView{Resolver: answer.Server, DNSSEC: answer.Validated, TTL: answer.TTL.Seconds()}
	for _, addr := range answer.Addrs {
		view.Records = append(view.Records, addr.String())
	}
	for _, s := range answer.Services {
		view.Records = append(view.Records, fmt.Sprintf("%d %d %d %s", s.Priority, s.Weight, s.Port, s.Target))
	}
	admin.JSON(w, http.StatusOK, view)
}

// resolvingOf returns a pool's own settings: none for an empty id, and nil for an unknown one.
func resolvingOf(cfg *config.Config, id string) *config.Resolving {
	if id == "" {
		return &config.Resolving{}
	}
	var namesake *config.Resolving
	for known, settings := range pools(cfg) {
		if known == id {
			return &settings.Resolving
		}
		if namesake == nil && poolName(known) == id {
			namesake = &settings.Resolving
		}
	}
	return namesake
}
