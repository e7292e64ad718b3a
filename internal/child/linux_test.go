//go:build linux

package child

import (
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/awsutils/cwproxy/internal/leaktest"
)

func TestMain(m *testing.M) { leaktest.Main(m) }

func TestSocketIsListedUntilItCloses(t *testing.T) {
	for _, addr := range []string{"127.0.0.1:0", "127.1.2.3:0", "[::1]:0"} {
		socket, err := net.Listen("tcp", addr)
		if err != nil {
			t.Fatal(err)
		}
		ports, err := listening(t.Context(), []int{os.Getpid()})
		if err != nil || len(ports) != 1 || ports[0].bound.String() != socket.Addr().String() {
			t.Fatalf("ports = %v, %v; want %v", ports, err, socket.Addr())
		}
		before := ports[0].surelyOpen()
		socket.Close()
		if after := ports[0].surelyOpen(); !before || after {
			t.Errorf("%s: open before closing %t, and after %t", addr, before, after)
		}
	}
}

func TestWildcardIsReachedOverTheLoopbackThatAnswers(t *testing.T) {
	for _, tc := range [][2]string{{"127.0.0.1:0", "0.0.0.0"}, {"127.0.0.1:0", "::"}, {"[::1]:0", "::"}} {
		socket, err := net.Listen("tcp", tc[0])
		if err != nil {
			t.Fatal(err)
		}
		want := netip.MustParseAddrPort(socket.Addr().String())
		if got := reach(t.Context(), netip.AddrPortFrom(netip.MustParseAddr(tc[1]), want.Port())); got != want {
			t.Errorf("%s is reached at %v, want %v", tc[1], got, want)
		}
		socket.Close()
	}
}

func FuzzAnyProcessNameIsSkipped(f *testing.F) {
	for _, name := range []string{"node", "npm start", "a) Z 9 9 (", ""} {
		f.Add(name)
	}
	f.Fuzz(func(t *testing.T, name string) {
		got, ok := parseStat(7, []byte("7 ("+name+") S 5 6 6 0 -1"))
		if !ok || got != (process{pid: 7, parent: 5, group: 6}) {
			t.Errorf("got %+v, %t", got, ok)
		}
	})
}

func FuzzOnlyListenersAreRead(f *testing.F) {
	f.Add("0: 0100007F:1F90 00000000:0000 0A 0:0 0:0 0 0 0 42 1")
	f.Add("0: 0100007F:1F90 0100007F:8000 01 0:0 0:0 0 0 0 42 1")
	f.Add("0: 7F:FFFFF x 0A 0:0 0:0 0 0 0 42")
	f.Fuzz(func(t *testing.T, table string) {
		bound := map[string]netip.AddrPort{}
		readListeners(strings.NewReader(table), bound)
		if len(bound) > 0 && !slices.Contains(strings.Fields(table), "0A") {
			t.Errorf("found %v", bound)
		}
	})
}
