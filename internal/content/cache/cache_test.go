package cache

import (
	"fmt"
	"log/slog"
	"maps"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/exchange"
	"github.com/awsutils/cwproxy/internal/leaktest"
)

func TestMain(m *testing.M) { leaktest.Main(m) }

// A rig is a cache before an origin whose nth answer has the body n.
type rig struct {
	*Cache
	t      *testing.T
	calls  atomic.Int64
	before func(http.ResponseWriter, *http.Request) // runs once the header is set
}

func header(fields []string) http.Header {
	h := http.Header{}
	for _, f := range fields {
		if name, value, ok := strings.Cut(f, ": "); ok {
			h.Add(name, value)
		}
	}
	return h
}

func withRig(t *testing.T, fields string, test func(*rig, http.Handler)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		g := &rig{t: t, Cache: New(Options{Log: slog.New(slog.DiscardHandler), Cache: config.Cache{
			TTL: time.Minute, MaxEntries: 8, MaxBytes: 16 << 10, MaxEntryBytes: 4 << 10, CollapseTimeout: time.Hour,
		}})}
		defer g.Close()
		test(g, g.Stage(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			n := g.calls.Add(1)
			maps.Copy(w.Header(), header(strings.Split(fields, "|")))
			if g.before != nil {
				g.before(w, r)
			}
			fmt.Fprint(w, n)
		})))
	})
}

func send(h http.Handler, w http.ResponseWriter, target string, fields ...string) {
	r := httptest.NewRequest(http.MethodGet, target, nil)
	r.Header = header(fields)
	x, w, r := exchange.Begin(w, r)
	if user := r.Header.Get("User"); user != "" {
		x.Identity = &exchange.Identity{User: user}
	}
	x.Version, x.PeerTrusted = r.Header.Get("Version"), true
	h.ServeHTTP(w, r)
	x.End()
}

func (g *rig) expect(h http.Handler, body string, fields ...string) http.Header {
	g.t.Helper()
	w := httptest.NewRecorder()
	if send(h, w, "/", fields...); w.Body.String() != body {
		g.t.Errorf("with %q: got %d %q, want %q", fields, w.Code, w.Body, body)
	}
	return w.Header()
}

func TestWhoGetsAStoredAnswerAndForHowLong(t *testing.T) {
	const cc, stored, fetched = "Cache-Control: ", "1", "2"
	for _, c := range []struct {
		answer, first, second string
		seconds               int
		want                  string
	}{
		{"", "", "", 59, stored},
		{"", "", "", 60, fetched},
		{cc + "max-age=100", "", "", 99, stored},
		{cc + "max-age=100|Age: 50", "", "", 50, fetched},
		{cc + "max-age=100, s-maxage=5", "", "", 5, fetched},
		{cc + "max-age=soon", "", "", 0, fetched},
		{"Expires: 0", "", "", 0, fetched},
		{"Expires: Sat, 01 Jan 2000 00:02:00 GMT", "", "", 119, stored},
		{cc + "No-Store", "", "", 0, fetched},
		{cc + `private="a,b"`, "", "", 0, fetched},
		{cc + "public|Set-Cookie: a=1", "", "", 0, fetched},
		{"Vary: *", "", "", 0, fetched},
		{"Vary: accept", "Accept: a", "Accept: a", 0, stored},
		{"Vary: accept", "Accept: a", "Accept: b", 0, fetched},
		{"Vary: accept", "Accept: a|Connection: accept", "Accept: a", 0, fetched},
		{"", "User: a", "User: a", 0, stored},
		{"", "User: a", "User: b", 0, fetched},
		{"", "User: a", "", 0, fetched},
		{"", "", "User: a", 0, fetched},
		{cc + "max-age=9", "Authorization: a", "Authorization: b", 0, fetched},
		{"", "Cookie: a", "Cookie: b", 0, fetched},
		{cc + "public", "User: a", "User: b", 0, stored},
		{cc + "public", "Version: a", "Version: b", 0, fetched},
		{cc + "public", "X-Forwarded-Host: a", "", 0, fetched},
		{"", "", cc + "no-cache", 0, fetched},
		{"", "", cc + "min-fresh=30", 31, fetched},
		{"", "", cc + "max-stale", 99, stored},
		{cc + "must-revalidate", "", cc + "max-stale", 99, fetched},
	} {
		t.Run(fmt.Sprint(c), func(t *testing.T) {
			withRig(t, c.answer, func(g *rig, h http.Handler) {
				g.expect(h, "1", strings.Split(c.first, "|")...)
				time.Sleep(time.Duration(c.seconds) * time.Second)
				g.expect(h, c.want, c.second)
			})
		})
	}
}

func TestStaleAnswerIsServedDuringOneRefresh(t *testing.T) {
	withRig(t, "Cache-Control: max-age=10, stale-while-revalidate=10", func(g *rig, h http.Handler) {
		g.expect(h, "1")
		time.Sleep(15 * time.Second)
		g.before = func(http.ResponseWriter, *http.Request) { time.Sleep(time.Second) }
		g.expect(h, "1")
		if age := g.expect(h, "1").Get("Age"); age != "15" {
			t.Errorf("Age is %q", age)
		}
		time.Sleep(2 * time.Second)
		g.expect(h, "2")
		time.Sleep(20 * time.Second)
		g.expect(h, "3")
	})
}

func TestStaleAnswerStandsInForAnErrorForAWhile(t *testing.T) {
	withRig(t, "Cache-Control: max-age=10, stale-if-error=10", func(g *rig, h http.Handler) {
		g.expect(h, "1")
		g.before = func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusBadGateway) }
		time.Sleep(15 * time.Second)
		g.expect(h, "1")
		time.Sleep(5 * time.Second)
		g.expect(h, "3")
	})
}

type slowClient struct{ *httptest.ResponseRecorder }

func (slowClient) Write(p []byte) (int, error) { time.Sleep(time.Minute); return len(p), nil }

func TestMissesCollapseAndDoNotWaitForASlowClient(t *testing.T) {
	withRig(t, "", func(g *rig, h http.Handler) {
		g.before = func(w http.ResponseWriter, _ *http.Request) {
			fmt.Fprint(w, "part ")
			w.(http.Flusher).Flush()
			time.Sleep(time.Second)
		}
		go send(h, slowClient{httptest.NewRecorder()}, "/")
		synctest.Wait()
		began := time.Now()
		if g.expect(h, "part 1"); time.Since(began) != time.Second {
			t.Errorf("waited %v", time.Since(began))
		}
		time.Sleep(time.Hour)
	})
}

func TestRequestsForAnUncacheableAnswerDoNotQueue(t *testing.T) {
	withRig(t, "Cache-Control: private", func(g *rig, h http.Handler) {
		g.before = func(http.ResponseWriter, *http.Request) { time.Sleep(time.Second) }
		for range 10 {
			go send(h, httptest.NewRecorder(), "/")
		}
		time.Sleep(1500 * time.Millisecond)
		if n := g.calls.Load(); n != 10 {
			t.Errorf("%d of 10 requests have reached the origin", n)
		}
		time.Sleep(time.Hour)
	})
}

func TestPurgeKeepsOutAnAnswerOnItsWay(t *testing.T) {
	withRig(t, "", func(g *rig, h http.Handler) {
		g.before = func(http.ResponseWriter, *http.Request) { g.Purge(Purge{Path: "/"}) }
		g.expect(h, "1")
		g.expect(h, "2")
	})
}

func TestBoundsHoldUnderRandomTraffic(t *testing.T) {
	withRig(t, "Vary: Accept", func(g *rig, h http.Handler) {
		rng := rand.New(rand.NewPCG(1, 2))
		g.before = func(w http.ResponseWriter, _ *http.Request) { w.Write(make([]byte, rng.IntN(5<<10))) }
		for range 2000 {
			send(h, httptest.NewRecorder(), fmt.Sprint("/", rng.IntN(6)), fmt.Sprint("Accept: ", rng.IntN(3)))
			if s := g.Stats(); s.Entries > s.MaxEntries || s.Bytes > s.MaxBytes {
				t.Fatalf("%+v", s)
			}
		}
		g.Purge(Purge{All: true})
		if s := g.Stats(); s.Hits == 0 || s.Bytes != 0 || len(g.store.resources) != 0 || g.buffered.Load() != 0 {
			t.Errorf("after a purge: %+v, %d resources", s, len(g.store.resources))
		}
	})
}

func FuzzDirectives(f *testing.F) {
	f.Add(`max-age=99999999999999999999, private="a,b"`)
	f.Add(`a=", s-maxage=-1`)
	f.Fuzz(func(t *testing.T, text string) {
		d := parseDirectives([]string{text + ", no-store"})
		if !d.noStore || d.maxAge < absent || d.maxAge > forever {
			t.Errorf("%q gave %+v", text, d)
		}
	})
}
