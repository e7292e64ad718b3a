package discovery

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/url"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/dns"
)

// parallelLookUps bounds the SRV targets that are looked up at once.
const parallelLookUps = 16

// DNS returns the source of the backends that a URL's host name stands for.
func DNS(r *dns.Resolver, backend *url.URL, record config.DNSRecord, interval time.Duration) Source {
	name := backend.Hostname()
	find := func(ctx context.Context) ([]Target, error) {
		if record == config.RecordSRV {
			return services(ctx, r, backend.Scheme, name)
		}
		like := Target{Scheme: backend.Scheme, Host: backend.Host, Weight: 1}
		return addresses(ctx, r, like, record)
	}
	identity := fmt.Sprint(backend, " ", record, " ", r.Validates())
	return Source{Kind: "DNS", Name: name, Identity: identity, Interval: interval, Find: find}
}

// addresses returns a copy of like for each address of its host.
func addresses(ctx context.Context, r *dns.Resolver, like Target, record config.DNSRecord) ([]Target, error) {
	u, port := url.URL{Host: like.Host}, "80"
	if like.Scheme == "https" {
		port = "443"
	}
	answer, err := r.Query(ctx, u.Hostname(), record)
	var targets []Target
	for _, addr := range answer.Addrs {
		like.Address = net.JoinHostPort(addr.String(), cmp.Or(u.Port(), port))
		targets = append(targets, like)
	}
	return targets, unlessNotFound(err)
}

// services fails if any target's look-up does, as part of a set could overload what is left. A
// target that has no address is left out.
func services(ctx context.Context, r *dns.Resolver, scheme, name string) ([]Target, error) {
	answer, err := r.Query(ctx, name, config.RecordSRV)
	if err != nil {
		return nil, unlessNotFound(err)
	}
	records := slices.DeleteFunc(answer.Services, func(s *net.SRV) bool { return s.Target == "" || s.Port == 0 })
	slices.SortFunc(records, func(a, b *net.SRV) int { return cmp.Compare(a.Priority, b.Priority) })

	found, errs := make([][]Target, len(records)), make([]error, len(records))
	var asking sync.WaitGroup
	slots := make(chan struct{}, parallelLookUps)
	for i, s := range records {
		slots <- struct{}{}
		asking.Go(func() {
			defer func() { <-slots }()
			host := net.JoinHostPort(s.Target, strconv.Itoa(int(s.Port)))
			like := Target{Scheme: scheme, Host: host, Weight: max(int(s.Weight), 1)}
			found[i], errs[i] = addresses(ctx, r, like, config.RecordIP)
		})
	}
	asking.Wait()

	var targets []Target
	var best uint16
	for i, s := range records {
		if len(targets) == 0 {
			best = s.Priority
		}
		for _, t := range found[i] {
			t.Backup = s.Priority > best
			targets = append(targets, t)
		}
	}
	return targets, cmp.Or(errs...)
}

func unlessNotFound(err error) error {
	if errors.Is(err, dns.ErrNotFound) {
		return nil
	}
	return err
}
