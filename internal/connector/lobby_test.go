package connector

import (
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"strings"
	"testing"

	"github.com/quic-go/quic-go"

	"github.com/awsutils/cwproxy/internal/telemetry/notice"
)

func TestLobbyGivesEachPeerAShare(t *testing.T) {
	var l lobby
	var leaves []func()
	enter := func(format string, times int) (entered int) {
		for i := range times {
			if leave, err := l.enter(netip.MustParseAddr(fmt.Sprintf(format, i))); err == nil {
				leaves, entered = append(leaves, leave), entered+1
			}
		}
		return entered
	}
	for _, c := range []struct {
		format      string
		times, want int
	}{
		{"2001:db8::%x", 100, maxUnprovenPerPeer},
		{"2001:db8:0:1::%x", 100, maxUnprovenPerPeer},
		{"::ffff:192.0.2.%d", 250, maxUnproven - 2*maxUnprovenPerPeer},
	} {
		if got := enter(c.format, c.times); got != c.want {
			t.Errorf("%s: %d entered, want %d", c.format, got, c.want)
		}
	}
	for _, leave := range leaves {
		leave()
	}
	if l.total != 0 || len(l.byPeer) != 0 {
		t.Errorf("%d places are kept, of %v", l.total, l.byPeer)
	}
}

// refusals receives each message of a hub.
type refusals chan string

func (r refusals) Write(p []byte) (int, error) {
	select {
	case r <- string(p):
	default:
	}
	return len(p), nil
}

func TestASilentAddressLeavesRoomForConnectors(t *testing.T) {
	r, refused := newRig(t), make(refusals, 1)
	listening := must(net.ListenPacket("udp", "127.0.0.1:0")).(*net.UDPConn)
	r.nodeOn(listening, func(h *Hub) { h.notices = notice.NewLimiter(slog.New(slog.NewTextHandler(refused, nil)), 0) })
	a := r.agent()
	settings := a.orders.Load().tls.Clone()
	settings.ServerName = "node.test"
	socket := must(net.ListenPacket("udp", "127.0.0.2:0"))
	defer socket.Close()
	silent := &quic.Transport{Conn: socket}
	defer silent.Close()
	for range maxUnprovenPerPeer + 1 {
		_, _ = silent.Dial(t.Context(), listening.LocalAddr(), settings, nil) // the last may be refused by now
	}
	if message := <-refused; !strings.Contains(message, "too many handshakes from this address") {
		t.Error(message)
	}
	_ = must(a.attach("", listening.LocalAddr().String())).conn.CloseWithError(closeCode, "")
}
