package cache

import (
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/awsutils/cwproxy/internal/config"
)

// freshness says for how long an answer may be used, and by whom.
type freshness struct {
	born     time.Time // when its age was zero
	lifetime time.Duration
	// whileRevalidating and ifError are how long after that it may still be used.
	whileRevalidating, ifError time.Duration
	neverStale                 bool
	public                     bool // the origin lets every caller have it
}

// judge applies RFC 9111 sections 3 and 4.2 to an answer that has just come, and reports whether
// it may be stored.
func judge(settings *config.Cache, status int, h http.Header, asked time.Time) (f freshness, ok bool) {
	now, d := time.Now(), parseDirectives(h["Cache-Control"])
	date, err := http.ParseTime(h.Get("Date"))
	if err != nil {
		date = now
	}
	age, _, _ := strings.Cut(h.Get("Age"), ",")
	f.born = now.Add(-parseSeconds(age))
	f.lifetime = statedLifetime(&d, h, date)
	stated := f.lifetime != absent
	if stated {
		apparent := min(now.Sub(date), forever).Truncate(time.Second) // as exact as Date is
		f.born = now.Add(-max(apparent, parseSeconds(age)+now.Sub(asked)))
	} else {
		f.lifetime = settings.TTL
	}
	if d.noCache || h["Cache-Control"] == nil && strings.EqualFold(h.Get("Pragma"), "no-cache") {
		f.lifetime, d.mustRevalidate = 0, true
	}
	f.public = d.public || d.sharedMaxAge != absent
	f.neverStale = d.mustRevalidate || d.sharedMaxAge != absent
	if !f.neverStale {
		f.whileRevalidating, f.ifError = settings.StaleWhileRevalidate, settings.StaleIfError
	}
	if !d.mustRevalidate && d.staleWhileRevalidate != absent {
		f.whileRevalidating = d.staleWhileRevalidate
	}
	if !d.mustRevalidate && d.staleIfError != absent {
		f.ifError = d.staleIfError
	}
	useful := h["Etag"] != nil || h["Last-Modified"] != nil ||
		f.staleness(now) < max(f.whileRevalidating, f.ifError)
	return f, useful && !d.noStore && !d.private && storableStatus(status, stated) && storableHeader(h)
}

func statedLifetime(d *directives, h http.Header, date time.Time) time.Duration {
	switch {
	case d.sharedMaxAge != absent:
		return d.sharedMaxAge
	case d.maxAge != absent:
		return d.maxAge
	case h["Expires"] == nil:
		return absent
	}
	expires, _ := http.ParseTime(h.Get("Expires")) // a bad date is in the past
	return min(max(expires.Sub(date), 0), forever)
}

func storableStatus(status int, statedLifetime bool) bool {
	switch status {
	case http.StatusOK, http.StatusNonAuthoritativeInfo, http.StatusNoContent,
		http.StatusMultipleChoices, http.StatusMovedPermanently, http.StatusPermanentRedirect,
		http.StatusNotFound, http.StatusGone:
		return true
	case http.StatusFound, http.StatusSeeOther, http.StatusTemporaryRedirect:
		return statedLifetime
	}
	return false
}

func storableHeader(h http.Header) bool {
	kind := strings.ToLower(h.Get("Content-Type"))
	return h["Set-Cookie"] == nil && h["Trailer"] == nil && !slices.Contains(varyNames(h["Vary"]), "*") &&
		!strings.HasPrefix(kind, "text/event-stream") && !strings.HasPrefix(kind, "multipart/x-mixed-replace")
}

func (f *freshness) age(now time.Time) time.Duration { return max(now.Sub(f.born), 0) }

// staleness is negative while the answer is fresh.
func (f *freshness) staleness(now time.Time) time.Duration { return f.age(now) - f.lifetime }

// satisfies reports whether a request can have the answer without a word to the backend.
func (f *freshness) satisfies(wants *directives, now time.Time) bool {
	if wants.noCache || wants.maxAge != absent && f.age(now) >= wants.maxAge {
		return false
	}
	staleness := f.staleness(now) + max(wants.minFresh, 0)
	return staleness < 0 || !f.neverStale && staleness < wants.maxStale
}

func (f *freshness) servesWhileRevalidating(wants *directives, now time.Time) bool {
	return !wants.noCache && wants.maxAge == absent && wants.minFresh == absent &&
		f.staleness(now) < f.whileRevalidating
}

func (f *freshness) servesOnError(wants *directives, now time.Time) bool {
	limit := f.ifError
	if !f.neverStale {
		limit = max(limit, wants.staleIfError)
	}
	return limit > 0 && f.staleness(now) < limit
}
