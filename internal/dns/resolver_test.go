package dns

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	wire "github.com/miekg/dns"

	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/dns/dnstest"
	"github.com/awsutils/cwproxy/internal/leaktest"
)

func TestMain(m *testing.M) { leaktest.Main(m) }

func settings(servers ...*dnstest.Server) config.DNS {
	s := config.DNS{
		Timeout: 5 * time.Second, CacheSize: 2,
		MinTTL: 5 * time.Second, MaxTTL: time.Minute, MaxStale: 10 * time.Minute,
	}
	for _, server := range servers {
		s.Resolvers = append(s.Resolvers, config.Nameserver(server.Addr))
	}
	return s
}

func open(t *testing.T, s config.DNS) *Resolver {
	r := New(s, slog.New(slog.DiscardHandler))
	t.Cleanup(r.Close)
	return r
}

func TestRecordsAreFoundThroughAliases(t *testing.T) {
	r := open(t, settings(dnstest.New(t, "www.test. 7 CNAME app.test.",
		"app.test. 60 AAAA ::1", "app.test. 60 A 127.0.0.2")))
	for record, want := range map[config.DNSRecord]string{
		config.RecordIP: "[127.0.0.2 ::1]", config.RecordA: "[127.0.0.2]", config.RecordAAAA: "[::1]",
	} {
		got, err := r.Query(t.Context(), "WWW.test", record)
		if err != nil || fmt.Sprint(got.Addrs) != want || got.TTL != 7*time.Second {
			t.Errorf("%s: got %+v, %v; want %s for 7s", record, got, err, want)
		}
	}
	if _, err := r.Resolve(t.Context(), "gone.test"); !errors.Is(err, ErrNotFound) {
		t.Errorf("a missing name gave %v", err)
	}
}

func TestTruncatedAnswerIsFetchedOverTCP(t *testing.T) {
	var records []string
	for i := range 200 {
		records = append(records, fmt.Sprintf("app.test. A 127.0.1.%d", i))
	}
	addrs, err := open(t, settings(dnstest.New(t, records...))).Resolve(t.Context(), "app.test")
	if len(addrs) != 200 {
		t.Errorf("got %d addresses, %v", len(addrs), err)
	}
}

func TestFailingResolverIsPassedOver(t *testing.T) {
	bad, good := dnstest.New(t), dnstest.New(t, "app.test. A 127.0.0.2")
	bad.Failing.Store(true)
	r := open(t, settings(bad, good))
	for range 3 {
		if got, err := r.Query(t.Context(), "app.test", config.RecordA); got.Server != good.Addr {
			t.Fatalf("got %+v, %v", got, err)
		}
	}
	if s := r.Statuses(); s[0].Queries != 1 || s[0].Failures != 1 || s[1].Queries != 3 {
		t.Errorf("got %+v", s)
	}
}

func TestSystemStandsInUnlessDNSSECIsRequired(t *testing.T) {
	server := dnstest.New(t)
	server.Silent.Store(true)
	for _, c := range []struct{ fallback, dnssec, want bool }{
		{true, false, true}, {true, true, false}, {false, false, false},
	} {
		s := settings(server)
		s.Fallback, s.DNSSEC, s.Timeout = c.fallback, c.dnssec, 20*time.Millisecond
		r := open(t, s)
		r.system = func(ctx context.Context, _ string, record config.DNSRecord) (Answer, error) {
			return askSystem(ctx, "localhost", record) // which needs no network
		}
		got, err := r.Query(t.Context(), "app.test", config.RecordA)
		if c.want && got.Server != System || !c.want && !errors.Is(err, errUnanswered) {
			t.Errorf("%+v: got %+v, %v", c, got, err)
		}
	}
}

func TestDNSSECNeedsTheResolversWord(t *testing.T) {
	server := dnstest.New(t, "app.test. A 127.0.0.2")
	s := settings(server)
	s.DNSSEC = true
	r := open(t, s)
	if addrs, err := r.Resolve(t.Context(), "app.test"); addrs != nil || !errors.Is(err, ErrNotValidated) {
		t.Errorf("unsigned: got %v, %v", addrs, err)
	}
	server.Validates.Store(true)
	if _, err := r.Resolve(t.Context(), "app.test"); err != nil {
		t.Errorf("signed: %v", err)
	}
}

func TestRecordsOfOtherNamesAreIgnored(t *testing.T) {
	reply := new(wire.Msg).SetQuestion("app.test.", wire.TypeA)
	for _, text := range []string{"app.test. CNAME b.test.", "b.test. CNAME app.test.", "c.test. A 127.0.0.9"} {
		record, _ := wire.NewRR(text)
		reply.Answer = append(reply.Answer, record)
	}
	if got := read(reply); got.Addrs != nil {
		t.Errorf("got %v", got.Addrs)
	}
}

func TestCacheRefreshesUnseenAndServesStale(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var last, lookUps atomic.Int32 // the last byte of the address; 0 fails
		var c cache
		c.init(settings(), func(context.Context, string) (Answer, error) {
			lookUps.Add(1)
			time.Sleep(time.Second)
			if last.Load() == 0 {
				return Answer{}, errUnanswered
			}
			addr := netip.AddrFrom4([4]byte{127, 0, 0, byte(last.Load())})
			return Answer{Addrs: []netip.Addr{addr}, TTL: 30 * time.Second}, nil
		})
		defer c.close()
		expect := func(after time.Duration, want string, wait time.Duration) {
			t.Helper()
			time.Sleep(after)
			start := time.Now()
			if got, _ := c.get(t.Context(), "app"); fmt.Sprint(got) != want || time.Since(start) != wait {
				t.Fatalf("got %v in %v, want %s in %v", got, time.Since(start), want, wait)
			}
		}
		last.Store(1)
		expect(0, "[127.0.0.1]", time.Second)
		last.Store(2)
		expect(30500*time.Millisecond, "[127.0.0.1]", 0) // during the refresh
		expect(time.Second, "[127.0.0.2]", 0)
		last.Store(0)
		expect(10*time.Minute, "[127.0.0.2]", 0)
		expect(time.Minute, "[]", time.Second)

		last.Store(3)
		for _, host := range []string{"a", "b", "c"} {
			_, _ = c.get(t.Context(), host)
		}
		if len(c.entries) != 2 || c.entries["a"] != nil {
			t.Errorf("the cache holds %v", c.entries)
		}
		time.Sleep(2 * idleLimit)
		before := lookUps.Load()
		if time.Sleep(idleLimit); lookUps.Load() != before {
			t.Error("names that nobody wants are still looked up")
		}
	})
}
