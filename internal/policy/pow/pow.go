// Package pow is the stage that has a browser spend some processor time before it is served. The
// proxy stores nothing: the browser keeps the solved challenge as a cookie, and reloads its page.
package pow

import (
	"net/http"
	"net/netip"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/awsutils/cwproxy/internal/auth/keys"
	"github.com/awsutils/cwproxy/internal/exchange"
	"github.com/awsutils/cwproxy/internal/field"
	"github.com/awsutils/cwproxy/internal/pages"
	"github.com/awsutils/cwproxy/internal/policy/ratelimit"
	"github.com/awsutils/cwproxy/internal/reply"
	"github.com/awsutils/cwproxy/internal/telemetry/metrics"
)

// Required is the cause of a challenge, and of a refusal.
const Required exchange.Cause = "proof_of_work_required"

const (
	cookieName = "cwproxy_pow" // the forwarder keeps this family from backends
	// maxTries bounds the cookies checked in a request. A sibling host can plant some of this name.
	maxTries = 4
)

// Options describe the stage of one route.
type Options struct {
	Sealer *keys.Sealer
	// Difficulty is the number of zero bits to find, and TTL how long a challenge's answer serves.
	Difficulty int
	TTL        time.Duration
	// Exempt, if set, reports whether a request has a credential that stands in for the work.
	Exempt func(*http.Request) bool
	// Challenged and Refused may be nil.
	Challenged, Refused *metrics.Counter
}

// New returns the stage.
func New(o Options) exchange.Stage {
	refusal := exchange.Refusal(http.StatusForbidden, Required, nil)
	refusal.Message = "Proof of work is required: open or reload this site in a browser"
	if o.Exempt != nil {
		refusal.Message += ", or send a valid Bearer token"
	}
	return func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			x := exchange.Of(r)
			switch {
			case o.hasPass(r, x) || o.Exempt != nil && o.Exempt(r):
				next.ServeHTTP(w, r)
			case x.Client.IsValid() && opensPage(r):
				o.Challenged.Inc()
				x.Failure = refusal
				show(w, x, o.challenge(holderOf(r.Host, x.Client), x.Start))
			default:
				o.Refused.Inc()
				reply.Fail(w, r, refusal)
			}
		})
	}
}

func (o *Options) hasPass(r *http.Request, x *exchange.Exchange) bool {
	tries := 0
	for name, pass := range field.Cookies(r.Header["Cookie"]) {
		if name != cookieName {
			continue
		}
		if tries++; tries > maxTries {
			return false
		}
		if o.accepts(pass, holderOf(r.Host, x.Client), x.Start) {
			return true
		}
	}
	return false
}

// holderOf names whom a pass is for. Like a cookie it ignores the port, and it takes an IPv6 /64
// for one client, whose address in it changes.
func holderOf(host string, client netip.Addr) string {
	name := strings.ToLower((&url.URL{Host: host}).Hostname())
	return strconv.FormatUint(uint64(ratelimit.AddressKey(client)), 16) + " " + name
}

// opensPage reports whether r is a browser's way to a page. A form's POST is not: to reload it
// would send another site's form as if it were this site's.
func opensPage(r *http.Request) bool {
	mode := r.Header.Get("Sec-Fetch-Mode") // absent on plain HTTP
	return r.Method == http.MethodGet && (mode == "" || mode == "navigate") &&
		strings.Contains(r.Header.Get("Accept"), "text/html")
}

// show sends the page under its own content policy. The route's, which is set as a response leaves,
// was written for the app and would stop the solver.
func show(w http.ResponseWriter, x *exchange.Exchange, page pages.Challenge) {
	conn := x.Response.ResponseWriter
	x.Response.ResponseWriter = ownPolicy{conn, pages.Policy(page)}
	defer func() { x.Response.ResponseWriter = conn }()
	pages.Write(w, http.StatusForbidden, page)
}

type ownPolicy struct {
	http.ResponseWriter

	policy string
}

func (w ownPolicy) WriteHeader(status int) {
	w.Header().Set("Content-Security-Policy", w.policy)
	w.Header().Set("Cache-Control", "no-store")
	w.ResponseWriter.WriteHeader(status)
}
