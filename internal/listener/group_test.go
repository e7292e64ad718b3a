package listener

import (
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"syscall"
	"testing"
	"time"

	"github.com/quic-go/quic-go"
	"golang.org/x/net/http2"

	h "github.com/awsutils/cwproxy/e2e/harness"
	"github.com/awsutils/cwproxy/internal/config"
)

// crowdedSockets finds the first few UDP ports taken.
type crowdedSockets struct {
	net.ListenConfig
	taken  int
	opened []net.Listener
}

func (s *crowdedSockets) Listen(ctx context.Context, network, _ string) (net.Listener, error) {
	socket, err := s.ListenConfig.Listen(ctx, network, "127.0.0.1:0")
	s.opened = append(s.opened, socket)
	return socket, err
}

func (s *crowdedSockets) ListenPacket(ctx context.Context, network, _ string) (net.PacketConn, error) {
	if s.taken--; s.taken >= 0 {
		return nil, syscall.EADDRINUSE
	}
	return s.ListenConfig.ListenPacket(ctx, network, "127.0.0.1:0")
}

func TestOnlyPortZeroIsTriedAgainWhenUDPHasItTaken(t *testing.T) {
	for _, c := range []struct {
		listen       string
		taken, tries int
		want         error
	}{
		{"127.0.0.1:0", 3, 4, nil},
		{"127.0.0.1:0", 99, 10, syscall.EADDRINUSE},
		{"127.0.0.1:8440", 1, 1, syscall.EADDRINUSE},
	} {
		sockets := &crowdedSockets{taken: c.taken}
		g := &Group{opts: Options{Sockets: sockets, Log: slog.New(slog.DiscardHandler)}}
		l, err := g.bindFreely(t.Context(), config.Listener{Listen: c.listen, TLS: true, HTTP3: true})
		if !errors.Is(err, c.want) || len(sockets.opened) != c.tries {
			t.Errorf("%+v: got %v after %d tries", c, err, len(sockets.opened))
		}
		if err == nil {
			l.unbind()
		}
		for _, socket := range sockets.opened {
			if socket.Close() == nil {
				t.Errorf("%+v: a socket was left open", c)
			}
		}
	}
}

func TestAnHTTP2ClientThatComesLateInAShutdownIsServedAndSentAway(t *testing.T) {
	opts := &Options{
		Log: slog.New(slog.DiscardHandler), Service: config.Service{MaxHeaderCount: 20},
		Handler: http.NotFoundHandler(),
	}
	server := newHTTP2Server(opts, "")
	must(t, server.shutdown(t.Context()))
	socket, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	defer socket.Close()
	client, err := net.Dial("tcp", socket.Addr().String())
	must(t, err)
	defer client.Close()
	accepted, err := socket.Accept()
	must(t, err)
	go server.serve(t.Context(), accepted)

	must(t, client.SetDeadline(time.Now().Add(h.Patience)))
	_, err = client.Write([]byte(http2.ClientPreface))
	must(t, err)
	frames := http2.NewFramer(client, client)
	must(t, frames.WriteSettings())
	must(t, frames.WriteHeaders(http2.HeadersFrameParam{
		StreamID: 1, EndStream: true, EndHeaders: true,
		BlockFragment: []byte("\x82\x86\x84\x01\x01a"), // GET http://a/
	}))
	for answered := false; ; {
		frame, err := frames.ReadFrame()
		must(t, err)
		answered = answered || frame.Header().Type == http2.FrameHeaders
		if away, ok := frame.(*http2.GoAwayFrame); ok {
			if !answered || away.ErrCode != http2.ErrCodeNo {
				t.Errorf("got GOAWAY with %v; answered: %t", away.ErrCode, answered)
			}
			return
		}
	}
}

func TestACertificateChallengeOpensNoHTTP3Connection(t *testing.T) {
	cert := h.NewCA(t).Issue("app.test").ServerConfig().Certificates[0]
	r := start(t, http.NotFound, func(o *Options) {
		o.Managed = func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return &cert, nil }
	})
	settings := &tls.Config{ServerName: "app.test", NextProtos: []string{alpnChallenge}, InsecureSkipVerify: true}
	overTCP, err := tls.Dial("tcp", r.secure, settings)
	must(t, err)
	overTCP.Close()
	if conn, err := quic.DialAddr(t.Context(), r.secure, settings, nil); err == nil {
		_ = conn.CloseWithError(0, "")
		t.Error("the handshake succeeded over QUIC")
	}
}
