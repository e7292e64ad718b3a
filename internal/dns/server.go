package dns

import (
	"context"
	"errors"
	"math"
	"net"
	"net/netip"
	"strings"
	"sync"
	"time"

	wire "github.com/miekg/dns"

	"github.com/awsutils/cwproxy/internal/config"
)

const (
	datagramBytes = 1232 // the most that no path fragments
	maxAliases    = 16
)

// A server is one configured resolver.
type server struct {
	address string

	mu     sync.Mutex
	status Status
}

// Status is how a resolver has fared.
type Status struct {
	Address           string
	Queries, Failures int
	LastError         error // nil if it gave the last answer asked of it
}

// Statuses returns the status of each configured resolver.
func (r *Resolver) Statuses() []Status {
	all := make([]Status, len(r.servers))
	for i := range r.servers {
		s := &r.servers[i]
		s.mu.Lock()
		all[i] = s.status
		s.mu.Unlock()
		all[i].Address = s.address
	}
	return all
}

// ask returns the server's answer, which is empty if there is no such record.
func (s *server) ask(ctx context.Context, name string, kind uint16, settings *config.DNS) (Answer, error) {
	query := new(wire.Msg).SetQuestion(wire.Fqdn(name), kind).SetEdns0(datagramBytes, false)
	query.AuthenticatedData = true // asks for the verdict without the signatures: RFC 6840, section 5.7
	reply, err := s.exchange(ctx, "udp", query, settings.Timeout)
	if reply != nil && reply.Truncated {
		reply, err = s.exchange(ctx, "tcp", query, settings.Timeout)
	}
	if err == nil {
		err = vet(query, reply, settings.DNSSEC)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.status.Queries++
	if s.status.LastError = err; err != nil {
		s.status.Failures++
		return Answer{}, err
	}
	answer := read(reply)
	answer.Server = s.address
	return answer, nil
}

func (s *server) exchange(
	ctx context.Context, network string, query *wire.Msg, timeout time.Duration,
) (*wire.Msg, error) {
	client := wire.Client{Net: network, Timeout: timeout}
	conn, err := client.DialContext(ctx, s.address)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })() // the client heeds only deadlines
	reply, _, err := client.ExchangeWithConnContext(ctx, query, conn)
	return reply, err
}

func vet(query, reply *wire.Msg, dnssec bool) error {
	asked := query.Question[0]
	switch {
	case reply.Rcode != wire.RcodeSuccess && reply.Rcode != wire.RcodeNameError:
		return errors.New("answered " + wire.RcodeToString[reply.Rcode])
	case !reply.Response || len(reply.Question) != 1 || reply.Question[0].Qtype != asked.Qtype ||
		!strings.EqualFold(reply.Question[0].Name, asked.Name):
		return errors.New("answered another question")
	case dnssec && !reply.AuthenticatedData:
		return ErrNotValidated
	}
	return nil
}

// read takes from a vetted reply the records of the name asked for, or of what it is an alias of.
func read(reply *wire.Msg) Answer {
	answer := Answer{Validated: reply.AuthenticatedData}
	name, ttl := followAliases(reply)
	for _, record := range reply.Answer {
		head := record.Header()
		if head.Rrtype != reply.Question[0].Qtype || !strings.EqualFold(head.Name, name) {
			continue
		}
		ttl = min(ttl, head.Ttl)
		var ip net.IP
		switch r := record.(type) {
		case *wire.A:
			ip = r.A
		case *wire.AAAA:
			ip = r.AAAA
		case *wire.SRV:
			answer.Services = append(answer.Services,
				&net.SRV{Target: r.Target, Port: r.Port, Priority: r.Priority, Weight: r.Weight})
		}
		if addr, ok := netip.AddrFromSlice(ip); ok {
			answer.Addrs = append(answer.Addrs, addr.Unmap())
		}
	}
	answer.TTL = time.Duration(ttl) * time.Second
	return answer
}

func followAliases(reply *wire.Msg) (name string, ttl uint32) {
	name, ttl = reply.Question[0].Name, math.MaxInt32
	for range maxAliases {
		before := name
		for _, record := range reply.Answer {
			if alias, ok := record.(*wire.CNAME); ok && strings.EqualFold(alias.Hdr.Name, name) {
				name, ttl = alias.Target, min(ttl, alias.Hdr.Ttl)
			}
		}
		if name == before {
			break
		}
	}
	return name, ttl
}
