// Package dns looks up the names of backends: at the configured resolvers or through the system,
// with a cache that keeps itself fresh.
package dns

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	wire "github.com/miekg/dns"

	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/telemetry/notice"
)

var (
	// ErrNotFound means that a name does not exist, or has no record of the kind.
	ErrNotFound = errors.New("no such record")
	// ErrNotValidated means that DNSSEC is required, and the resolver did not vouch for its answer.
	ErrNotValidated = errors.New("the answer is not validated by DNSSEC")

	errUnanswered = errors.New("no resolver answered")
)

// System is the Server of an answer from the system's resolver.
const System = "system"

// An Answer is what a look-up found.
type Answer struct {
	Addrs     []netip.Addr // IPv4 first
	Services  []*net.SRV   // with no final dot in a target
	TTL       time.Duration
	Server    string
	Validated bool
}

// A Resolver looks names up by one set of settings. Making one starts nothing.
type Resolver struct {
	settings config.DNS
	servers  []server
	first    atomic.Int32 // the server that last answered
	log      *slog.Logger
	notices  *notice.Limiter
	cache    cache
	system   func(context.Context, string, config.DNSRecord) (Answer, error)
}

// New returns a resolver.
func New(settings config.DNS, log *slog.Logger) *Resolver {
	r := &Resolver{
		settings: settings, servers: make([]server, len(settings.Resolvers)),
		log: log, notices: notice.NewLimiter(log, time.Minute), system: askSystem,
	}
	for i, address := range settings.Resolvers {
		r.servers[i].address = address.String()
	}
	r.cache.init(settings, func(ctx context.Context, host string) (Answer, error) {
		answer, err := r.Query(ctx, host, config.RecordIP)
		if err != nil && ctx.Err() == nil {
			r.warn("DNS resolution failed", host, err)
		}
		return answer, err
	})
	return r
}

// Resolve returns a host's addresses, which the caller must not change. Only the first call for a
// host waits for the network.
func (r *Resolver) Resolve(ctx context.Context, host string) ([]netip.Addr, error) {
	return r.cache.get(ctx, host)
}

// Validates reports whether the resolver requires DNSSEC.
func (r *Resolver) Validates() bool { return r.settings.DNSSEC }

// Close ends the refreshing of the cache. Look-ups still work.
func (r *Resolver) Close() { r.cache.close() }

// Query looks a name up, past the cache. It finds at least one record or fails with a [net.DNSError].
func (r *Resolver) Query(ctx context.Context, name string, record config.DNSRecord) (Answer, error) {
	if addr, err := netip.ParseAddr(name); err == nil && record != config.RecordSRV {
		return Answer{Addrs: []netip.Addr{addr}}, nil
	}
	answer, err := r.query(ctx, name, record)
	if err == nil && len(answer.Addrs)+len(answer.Services) == 0 {
		err = ErrNotFound
	}
	if err != nil {
		return Answer{}, &net.DNSError{
			Name: name, Err: err.Error(), UnwrapErr: err, IsNotFound: errors.Is(err, ErrNotFound),
		}
	}
	slices.SortStableFunc(answer.Addrs, func(a, b netip.Addr) int { return a.BitLen() - b.BitLen() })
	for _, service := range answer.Services {
		service.Target = strings.ToLower(strings.TrimSuffix(service.Target, "."))
	}
	r.log.Debug("name resolved", "event", "proxy.dns", "hostname", name, "record", record,
		"resolver", answer.Server, "dnssec", answer.Validated)
	return answer, nil
}

func (r *Resolver) query(ctx context.Context, name string, record config.DNSRecord) (Answer, error) {
	// RFC 6761, section 6.3, keeps localhost from resolvers.
	if strings.EqualFold(name, "localhost") || len(r.servers) == 0 && !r.settings.DNSSEC {
		return r.system(ctx, name, record)
	}
	answer, err := r.askServers(ctx, name, record)
	if errors.Is(err, errUnanswered) && r.settings.Fallback && !r.settings.DNSSEC && ctx.Err() == nil {
		r.warn("falling back to system DNS", name, err)
		return r.system(ctx, name, record)
	}
	return answer, err
}

func (r *Resolver) askServers(ctx context.Context, name string, record config.DNSRecord) (Answer, error) {
	switch record {
	case config.RecordA:
		return r.askInTurn(ctx, name, wire.TypeA)
	case config.RecordAAAA:
		return r.askInTurn(ctx, name, wire.TypeAAAA)
	case config.RecordSRV:
		return r.askInTurn(ctx, name, wire.TypeSRV)
	default:
		return r.askForBoth(ctx, name)
	}
}

// askForBoth forgives a failed AAAA query if there are A records, as some servers mishandle it.
func (r *Resolver) askForBoth(ctx context.Context, name string) (Answer, error) {
	var six Answer
	var sixErr error
	var asking sync.WaitGroup
	asking.Go(func() { six, sixErr = r.askInTurn(ctx, name, wire.TypeAAAA) })
	four, err := r.askInTurn(ctx, name, wire.TypeA)
	asking.Wait()
	switch {
	case err != nil:
		return four, err
	case len(four.Addrs) == 0:
		return six, sixErr
	case len(six.Addrs) > 0:
		four.Addrs, four.TTL = append(four.Addrs, six.Addrs...), min(four.TTL, six.TTL)
		four.Validated = four.Validated && six.Validated
	}
	return four, nil
}

// askInTurn begins with the server that last answered, so a dead one delays one look-up only.
func (r *Resolver) askInTurn(ctx context.Context, name string, kind uint16) (Answer, error) {
	err := errUnanswered
	first := int(r.first.Load())
	for i := range r.servers {
		at := (first + i) % len(r.servers)
		answer, failure := r.servers[at].ask(ctx, name, kind, &r.settings)
		if failure == nil {
			r.first.Store(int32(at)) //nolint:gosec // an index of a short list
			return answer, nil
		}
		if ctx.Err() != nil {
			return Answer{}, ctx.Err()
		}
		if errors.Is(failure, ErrNotValidated) {
			err = fmt.Errorf("%s: %w", r.servers[at].address, failure)
		} else {
			err = fmt.Errorf("%w; %s: %w", err, r.servers[at].address, failure)
		}
	}
	return Answer{}, err
}

func askSystem(ctx context.Context, name string, record config.DNSRecord) (answer Answer, err error) {
	answer.Server = System
	switch record {
	case config.RecordSRV:
		_, answer.Services, err = net.DefaultResolver.LookupSRV(ctx, "", "", name)
	case config.RecordA:
		answer.Addrs, err = net.DefaultResolver.LookupNetIP(ctx, "ip4", name)
	case config.RecordAAAA:
		answer.Addrs, err = net.DefaultResolver.LookupNetIP(ctx, "ip6", name)
	default:
		answer.Addrs, err = net.DefaultResolver.LookupNetIP(ctx, "ip", name)
	}
	for i, addr := range answer.Addrs {
		answer.Addrs[i] = addr.Unmap()
	}
	if failure, ok := errors.AsType[*net.DNSError](err); ok {
		if err = errors.New(failure.Err); failure.IsNotFound {
			err = ErrNotFound
		}
	}
	return answer, err
}

func (r *Resolver) warn(message, name string, err error) {
	r.notices.Log(slog.LevelWarn, message, message, slog.String("event", "proxy.dns"),
		slog.String("hostname", name), slog.String("error", err.Error()))
}
