package discovery

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/url"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/dns"
	"github.com/awsutils/cwproxy/internal/dns/dnstest"
	"github.com/awsutils/cwproxy/internal/leaktest"
	"github.com/awsutils/cwproxy/internal/pool/discovery/consultest"
)

func TestMain(m *testing.M) { leaktest.Main(m) }

func watch(t *testing.T, source Source) *Watcher {
	w := Watch("pool", source, slog.New(slog.DiscardHandler), nil)
	w.Start()
	t.Cleanup(w.Close)
	<-w.tried
	return w
}

func TestSRVGivesPortsWeightsAndBackups(t *testing.T) {
	server := dnstest.New(t,
		"_web._tcp.test. SRV 5 9 1 gone.test.", "_web._tcp.test. SRV 1 0 0 .",
		"_web._tcp.test. SRV 10 3 81 a.test.", "_web._tcp.test. SRV 10 0 82 b.test.",
		"_web._tcp.test. SRV 20 7 83 b.test.", "a.test. A 127.0.0.2", "b.test. AAAA ::1")
	r := dns.New(config.DNS{Resolvers: []config.Nameserver{config.Nameserver(server.Addr)}, Timeout: 5 * time.Second},
		slog.New(slog.DiscardHandler))
	w := watch(t, DNS(r, &url.URL{Scheme: "https", Host: "_web._tcp.test"}, config.RecordSRV, time.Hour))
	want := []Target{
		{"https", "a.test:81", "127.0.0.2:81", 3, false},
		{"https", "b.test:82", "[::1]:82", 1, false},
		{"https", "b.test:83", "[::1]:83", 7, true},
	}
	if got := w.Status(); !slices.Equal(got.Targets, want) {
		t.Fatalf("got %+v", got)
	}
	server.Set()
	w.Refresh(t.Context())
	if got := w.Status(); !slices.Equal(got.Targets, want) || !errors.Is(got.LastError, errEmpty) {
		t.Errorf("after an empty answer, got %+v", got)
	}
}

func TestFailuresKeepTheSetAndBackOff(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var failing atomic.Bool
		var changes atomic.Int32
		w := watch(t, Source{Interval: 30 * time.Second, Find: func(context.Context) ([]Target, error) {
			if failing.Load() {
				return []Target{{Address: "part"}}, errors.New("timeout")
			}
			return []Target{{Address: "b"}, {Address: "a"}, {Address: "b"}}, nil
		}})
		w.OnChange(func() { changes.Add(1) })
		failing.Store(true)
		for _, seconds := range []int{30, 60, 120, 240, 300, 300} {
			time.Sleep(time.Until(w.Status().Next))
			synctest.Wait()
			s, want := w.Status(), time.Duration(seconds)*time.Second
			if pause := time.Until(s.Next); pause > want || pause < want*9/10 || len(s.Targets) != 2 {
				t.Fatalf("pause %v, want about %v; %+v", pause, want, s)
			}
		}
		failing.Store(false)
		w.Refresh(t.Context())
		if s := w.Status(); s.Failures != 0 || time.Until(s.Next) > 30*time.Second || changes.Load() != 0 {
			t.Errorf("got %+v after %d changes", s, changes.Load())
		}
	})
}

func TestConsulGivesPassingInstances(t *testing.T) {
	agent := consultest.New(t,
		consultest.Instance{Node: "127.0.0.2", Port: 81},
		consultest.Instance{Node: "127.0.0.2", Address: "::1", Port: 82, Weight: 4, Tags: []string{"a&b"}},
		consultest.Instance{Node: "127.0.0.3", Port: 83, Failing: true},
		consultest.Instance{Node: "127.0.0.4"})
	address, _ := url.Parse(agent.URL)
	for _, c := range []struct{ token, tag, datacenter, want string }{
		{consultest.Token, "", "dc1", "[{http 127.0.0.2:81 127.0.0.2:81 1 false} {http [::1]:82 [::1]:82 4 false}] <nil>"},
		{consultest.Token, "a&b", "", "[{http [::1]:82 [::1]:82 4 false}] <nil>"},
		{consultest.Token, "", "dc2", "No path to datacenter"},
		{"wrong", "", "", "403 Forbidden: ACL not found"},
		{"", "", "", "the token may not read"},
	} {
		targets, err := Consul(&config.Consul{
			Service: consultest.Service, URL: address, Scheme: "http",
			Token: c.token, Tag: c.tag, Datacenter: c.datacenter,
		}).Find(t.Context())
		if got := fmt.Sprint(targets, err); !strings.Contains(got, c.want) {
			t.Errorf("got %s, want %s", got, c.want)
		}
	}
}

func FuzzReadInstances(f *testing.F) {
	f.Add(`[{"Node":{"Address":"127.0.0.1"},"Service":{"Address":"a/b","Port":80,"Weights":{"Passing":-1}}}]`)
	f.Add(`[null,{"Service":{"Address":"::1","Port":1}}]`)
	f.Fuzz(func(t *testing.T, body string) {
		targets, _ := readInstances(strings.NewReader(body), "http")
		for _, target := range targets {
			if u, err := url.Parse("http://" + target.Address); err != nil || u.Port() == "" || target.Weight < 1 {
				t.Errorf("unusable target %+v", target)
			}
		}
	})
}
