// Package dnstest runs a resolver on loopback for tests.
package dnstest

import (
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/miekg/dns"
)

// A Server answers over UDP and TCP, as a recursive resolver would.
type Server struct {
	Addr string

	Validates atomic.Bool // sets the AD bit for a client that asks for it
	Silent    atomic.Bool // drops queries
	Failing   atomic.Bool // answers SERVFAIL
	Queries   atomic.Int64

	tb      testing.TB
	mu      sync.Mutex
	records []dns.RR
}

// New starts a server with records in the form of a zone file.
func New(tb testing.TB, records ...string) *Server {
	tb.Helper()
	s := &Server{tb: tb}
	s.Set(records...)
	packets, stream := listen(tb)
	s.Addr = stream.Addr().String()
	for _, server := range []*dns.Server{{PacketConn: packets}, {Listener: stream}} {
		started := make(chan struct{})
		server.Handler, server.NotifyStartedFunc = s, func() { close(started) }
		go func() { _ = server.ActivateAndServe() }()
		<-started
		tb.Cleanup(func() { _ = server.Shutdown() })
	}
	return s
}

// listen finds a port that is free for both protocols.
func listen(tb testing.TB) (net.PacketConn, net.Listener) {
	var lc net.ListenConfig
	for tries := 0; ; tries++ {
		stream, err := lc.Listen(tb.Context(), "tcp", "127.0.0.1:0")
		if err != nil {
			tb.Fatal(err)
		}
		packets, err := lc.ListenPacket(tb.Context(), "udp", stream.Addr().String())
		if err == nil {
			return packets, stream
		}
		if _ = stream.Close(); tries == 10 {
			tb.Fatal(err)
		}
	}
}

// Set replaces the records.
func (s *Server) Set(records ...string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.records = nil
	for _, text := range records {
		record, err := dns.NewRR(text)
		if err != nil {
			s.tb.Fatal(err)
		}
		s.records = append(s.records, record)
	}
}

// ServeDNS implements [dns.Handler].
func (s *Server) ServeDNS(w dns.ResponseWriter, query *dns.Msg) {
	s.Queries.Add(1)
	if s.Silent.Load() {
		return
	}
	reply := new(dns.Msg).SetRcode(query, dns.RcodeServerFailure)
	if !s.Failing.Load() {
		reply.Answer, reply.Rcode = s.find(query.Question[0].Name, query.Question[0].Qtype)
		reply.AuthenticatedData = query.AuthenticatedData && !query.CheckingDisabled && s.Validates.Load()
	}
	if w.LocalAddr().Network() == "udp" {
		size := dns.MinMsgSize
		if options := query.IsEdns0(); options != nil {
			size = int(options.UDPSize())
		}
		reply.Truncate(size)
	}
	_ = w.WriteMsg(reply)
}

func (s *Server) find(name string, kind uint16) (found []dns.RR, code int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	code = dns.RcodeNameError
	for _, record := range s.records { // an alias must come before its target
		if !strings.EqualFold(record.Header().Name, name) {
			continue
		}
		code = dns.RcodeSuccess
		if alias, ok := record.(*dns.CNAME); ok {
			name, found = alias.Target, append(found, record)
		} else if record.Header().Rrtype == kind {
			found = append(found, record)
		}
	}
	return found, code
}
