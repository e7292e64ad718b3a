package config

import (
	"cmp"
	"net/url"
	"slices"
	"time"
)

// Splitting holds the two ways to divide a route's requests between versions of its app.
type Splitting struct {
	// Canary sends a share of the requests to other backends, and can keep each client on its side.
	Canary *Canary `toml:"canary"`
	// TrafficSplit divides the requests between named pools, in place of the route's own.
	TrafficSplit []Share `toml:"traffic_split"`
}

// A Share is one pool's part of a route's requests.
type Share struct {
	// PoolName names the pool.
	PoolName string `toml:"pool" alias:"upstream" required:"true"`
	// Weight is relative to the others.
	Weight int `toml:"weight" default:"1" max:"1000000"`
}

// A Canary runs one or more versions of an app, each in a pool of its own.
type Canary struct {
	// Enabled turns the canary on.
	Enabled bool `toml:"enabled"`
	// Sticky keeps a client on its version, by a cookie and a hash of sticky_key.
	Sticky bool `toml:"sticky" default:"true"`
	// StickyKey decides a client's first version. Without a user, its address stands in.
	StickyKey StickyKey `toml:"sticky_key" default:"user" enum:"user,fingerprint,ip"`
	// Header, if set, gives the version's label to the backend and to the client.
	Header string `toml:"header" kind:"header"`
	// BypassGroups always get the canary, or the first of versions, whatever its weight.
	BypassGroups []string `toml:"bypass_groups" kind:"line"`

	// Backends are the canary's. The route's own are the version "stable".
	Backends []*url.URL `toml:"service" kind:"backend"`
	// Weight is the canary's percentage of the requests.
	Weight int `toml:"weight" max:"100"`
	// Label stands for the canary in metrics, the header and the cookie.
	Label string `toml:"label" default:"canary" kind:"name"`
	// Site takes the place of the route's site, for the canary's backends or its versions'.
	Site string `toml:"site"`

	// Versions take all the requests, in place of service, weight, label and the route's backends.
	Versions []CanaryVersion `toml:"versions"`

	// Guard withdraws a version that does worse than the stable one.
	Guard *CanaryGuard `toml:"guard"`
}

// A CanaryGuard says how much worse than the stable version another may be.
type CanaryGuard struct {
	// Enabled, if false, turns the guard off.
	Enabled bool `toml:"enabled" default:"true"`
	// ErrorMargin is by how many percentage points its share of failures and 5xx may be higher.
	ErrorMargin float64 `toml:"error_margin" default:"5" max:"100"`
	// LatencyRatio is how many times as long its median wait may be. Zero ignores latency.
	LatencyRatio float64 `toml:"latency_ratio" default:"2" max:"1000"`
	// LatencyMargin is how much longer that wait may be, whatever the ratio.
	LatencyMargin time.Duration `toml:"latency_margin" default:"20ms"`
	// MinSamples is how many requests each of the two must have had within the window, on one node.
	MinSamples int `toml:"min_samples" default:"50" min:"1"`
	// Window is how far back the guard looks.
	Window time.Duration `toml:"window" default:"1m" min:"1s"`
	// Stable is the label of the version to go by. The default is "stable", or the heaviest of versions.
	Stable string `toml:"stable" kind:"name"`
}

// On reports whether there is a guard, and it is enabled.
func (g *CanaryGuard) On() bool { return g != nil && g.Enabled }

func (g *CanaryGuard) check(c *checker) {
	if g.LatencyRatio > 0 && g.LatencyRatio < 1 {
		c.fail(&g.LatencyRatio, "want at least 1, or 0 to ignore latency")
	}
	versions := enclosing[Canary](c).Versions
	if len(versions) == 0 {
		versions = []CanaryVersion{{Label: stableLabel}}
	}
	heaviest := slices.MaxFunc(versions, func(a, b CanaryVersion) int { return a.Weight - b.Weight })
	g.Stable = cmp.Or(g.Stable, heaviest.Label)
	if !slices.ContainsFunc(versions, func(v CanaryVersion) bool { return v.Label == g.Stable }) {
		c.fail(&g.Stable, "want the label of the version to go by, such as %q", heaviest.Label)
	}
}

// A StickyKey names what is hashed to choose a client's version.
type StickyKey string

// The sticky keys.
const (
	StickyUser        StickyKey = "user"
	StickyFingerprint StickyKey = "fingerprint"
	StickyIP          StickyKey = "ip"
)

// A CanaryVersion is one of several versions of an app.
type CanaryVersion struct {
	// Backends are the version's.
	Backends []*url.URL `toml:"service" kind:"backend" required:"true"`
	// Weight is its percentage of the requests. The weights add up to 100.
	Weight int `toml:"weight" max:"100"`
	// Label stands for it in metrics, the header and the cookie.
	Label string `toml:"label" kind:"name" required:"true"`
	// Site takes the place of the canary's and the route's.
	Site string `toml:"site"`
}

const stableLabel = "stable"

// On reports whether there is a canary, and it is enabled.
func (k *Canary) On() bool { return k != nil && k.Enabled }

// hasVersions reports whether the route's requests all go to the canary's versions.
func (s *Splitting) hasVersions() bool { return s.Canary.On() && len(s.Canary.Versions) > 0 }

func (s *Splitting) check(c *checker) {
	if len(s.TrafficSplit) == 0 {
		return
	}
	if s.Canary.On() {
		c.fail(&s.TrafficSplit, "keep either traffic_split or canary")
	}
	total, seen := 0, map[string]bool{}
	for i := range s.TrafficSplit {
		share := &s.TrafficSplit[i]
		if share.PoolName != "" {
			c.poolName(&share.PoolName)
			if seen[share.PoolName] {
				c.fail(&share.PoolName, "is in the split twice; add its weights up")
			}
		}
		total, seen[share.PoolName] = total+share.Weight, true
	}
	if total == 0 {
		c.fail(&s.TrafficSplit, "give at least one entry a weight above 0")
	}
}

func (k *Canary) check(c *checker) {
	if !c.given(&k.Enabled) {
		c.warn(k, "the canary stays off until you add %q", "enabled = true")
	}
	if !k.Sticky && c.given(&k.StickyKey) {
		c.warn(&k.StickyKey, "has no effect while sticky is false")
	}
	if belongsToConnection(k.Header) {
		c.fail(&k.Header, `belongs to the connection; want a header such as "X-Hexon-Version"`)
	}
	switch {
	case len(k.Versions) > 0:
		k.checkVersions(c)
	case k.Enabled && len(k.Backends) == 0:
		c.fail(&k.Backends, "list the canary's backends in service, or add [[proxy.mapping.canary.versions]]")
	case k.Label == "" || k.Label == stableLabel:
		c.fail(&k.Label, "want a label other than %q, which the route's own backends have", stableLabel)
	}
}

func (k *Canary) checkVersions(c *checker) {
	for _, field := range []any{&k.Backends, &k.Weight, &k.Label} {
		if c.given(field) {
			c.fail(field, "cannot go with versions; move it into one of them")
		}
	}
	total, sound, seen := 0, true, map[string]bool{}
	for i := range k.Versions {
		v := &k.Versions[i]
		if v.Label != "" && seen[v.Label] {
			c.fail(&v.Label, "another version has this label; change one")
		}
		total, seen[v.Label] = total+v.Weight, true
		sound = sound && !c.faulty(&v.Weight)
	}
	if sound && total != 100 {
		c.fail(&k.Versions, "the weights add up to %d; make that 100", total)
	}
}

// own returns the versions that have backends of their own.
func (k *Canary) own() []CanaryVersion {
	switch {
	case !k.On():
		return nil
	case len(k.Versions) > 0:
		return k.Versions
	}
	return []CanaryVersion{{Backends: k.Backends, Weight: k.Weight, Label: k.Label}}
}

// A Version is one destination of a route's requests, whichever way they are divided.
type Version struct {
	Label  string
	Weight int
	PoolID string
	Pool   *Pool
	// Preview marks the version that the canary's bypass groups get.
	Preview bool
}

// VersionsOf returns the versions between which a route's requests are divided, or nil.
func (c *Config) VersionsOf(route *Route) []Version {
	var versions []Version
	for _, share := range route.TrafficSplit {
		id, pool := c.PoolOf(&Route{PoolName: share.PoolName})
		versions = append(versions, Version{Label: id, Weight: share.Weight, PoolID: id, Pool: pool})
	}
	if !route.Canary.On() {
		return versions
	}
	id, parent := c.PoolOf(route)
	if !route.hasVersions() {
		versions = append(versions,
			Version{Label: stableLabel, Weight: 100 - route.Canary.Weight, PoolID: id, Pool: parent})
	}
	for i, v := range route.Canary.own() {
		pool := parent.with(v.Backends)
		pool.Site = cmp.Or(v.Site, route.Canary.Site, parent.Site)
		versions = append(versions, Version{
			Label: v.Label, Weight: v.Weight, Preview: i == 0,
			PoolID: route.versionPoolID(v.Label), Pool: pool,
		})
	}
	return versions
}

func (r *Route) versionPoolID(label string) string { return cmp.Or(r.ID, r.Name) + ":" + label }

// with returns a pool of other backends. It has p's settings, except for those that describe or
// find p's own backends.
func (p *Pool) with(backends []*url.URL) *Pool {
	other := *p
	other.Backends = backends
	other.Consul, other.Weights, other.Backups = nil, nil, nil
	if len(p.MaxFails) > 1 { // a lone value stands for any backend
		other.MaxFails = nil
	}
	if len(p.FailTimeouts) > 1 {
		other.FailTimeouts = p.FailTimeouts[:1]
	}
	return &other
}

type jsonSplitting struct {
	// TrafficSplit divides the requests between upstreams, in place of the route's own.
	TrafficSplit []jsonShare `json:"traffic_split"`
}

// A jsonShare is one upstream's part of a route's requests.
type jsonShare struct {
	// Upstream names the upstream.
	Upstream string `json:"upstream" required:"true"`
	// Weight is relative to the others.
	Weight int `json:"weight" default:"1" max:"1000000"`
}

func (j *jsonSplitting) translate(t *translation) {
	if len(j.TrafficSplit) == 0 {
		return
	}
	shares := make([]Share, len(j.TrafficSplit))
	for i := range shares {
		carry(t, &shares[i].PoolName, &j.TrafficSplit[i].Upstream)
		carry(t, &shares[i].Weight, &j.TrafficSplit[i].Weight)
	}
	t.route.TrafficSplit = shares
	t.link(&t.route.TrafficSplit, &j.TrafficSplit)
}
