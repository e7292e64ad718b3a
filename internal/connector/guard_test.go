package connector

import (
	"bytes"
	"context"
	"errors"
	"net"
	"net/netip"
	"strings"
	"testing"

	"github.com/awsutils/cwproxy/internal/config"
)

func allow(t *testing.T, texts ...string) allowList {
	t.Helper()
	list := make(allowList, len(texts))
	for i, text := range texts {
		if err := list[i].UnmarshalText([]byte(text)); err != nil {
			t.Fatal(text, err)
		}
	}
	return list
}

// dialed returns what a stub dialer is asked for, when every name resolves to answers.
func dialed(t *testing.T, list allowList, target, answers string) string {
	t.Helper()
	var asked []string
	stub := network{
		resolve: func(context.Context, string, string) (addrs []netip.Addr, _ error) {
			for text := range strings.FieldsSeq(answers) {
				addrs = append(addrs, netip.MustParseAddr(text))
			}
			return addrs, nil
		},
		dial: func(_ context.Context, _, address string) (net.Conn, error) {
			asked = append(asked, address)
			return nil, net.ErrClosed
		},
	}
	if _, err := stub.connect(t.Context(), list, target); errors.Is(err, errDenied) != (asked == nil) {
		t.Errorf("%s: dialed %v, with error %v", target, asked, err)
	}
	return strings.Join(asked, " ")
}

func TestMetadataIsNeverDialedEvenIfListed(t *testing.T) {
	list := allow(t, "0.0.0.0/0:*", "[::/0]:*", "169.254.169.254:80", "app.test:*")
	for addr := range strings.FieldsSeq(`169.254.169.254 169.254.170.2 ::ffff:169.254.169.254 ::a9fe:a9fe
		::ffff:0:a9fe:a9fe 64:ff9b::a9fe:a9fe 64:ff9b:1::a9fe:a9fe 2002:a9fe:a9fe:: fe80::1 fe80::1%eth0
		fd00:ec2::254 fd00:ec2::254%eth0 fd20:ce::254 100.100.100.200 168.63.129.16 0.0.0.0 :: 224.0.0.1`) {
		if got := dialed(t, list, net.JoinHostPort(addr, "80"), "") + dialed(t, list, "app.test:80", addr); got != "" {
			t.Errorf("%s: dialed %s", addr, got)
		}
	}
}

func TestAllowListJudgesTheResolvedAddress(t *testing.T) {
	list := allow(t, "10.0.0.0/8:80", "*.lan:8000-8009", "localhost:81", "[::1]:82")
	for _, c := range []struct{ target, answers, want string }{
		{"x.test:80", "192.0.2.1 ::ffff:10.0.0.1 10.0.0.2", "10.0.0.1:80 10.0.0.2:80"},
		{"x.test:80", "192.0.2.1", ""},
		{"10.0.0.1:81", "", ""},
		{"App.lan.:8009", "192.0.2.1", "192.0.2.1:8009"},
		{"app.lan:8010", "192.0.2.1", ""},
		{"plan:8000", "192.0.2.1", ""},
		{"app.lan:8000", "127.0.0.1", ""},
		{"[2001:db8::1%.lan]:8000", "", ""},
		{"localhost:81", "127.0.0.1", "127.0.0.1:81"},
		{"[::1]:82", "", "[::1]:82"},
		{"10.0.0.1", "", ""},
	} {
		if got := dialed(t, list, c.target, c.answers); got != c.want {
			t.Errorf("%+v: dialed %q", c, got)
		}
	}
}

func TestWrongDestinationsAreRefused(t *testing.T) {
	for text := range strings.FieldsSeq("10.0.0.0/8 *:80 :80 a:0 a:9-1 a:70000 10.0.0.0/33:80 10.0.0:80 a*.b:1") {
		if new(config.Destination).UnmarshalText([]byte(text)) == nil {
			t.Errorf("took %q", text)
		}
	}
}

func FuzzReadHello(f *testing.F) {
	f.Add(hello{"eu", "token"}.encode())
	f.Add([]byte{version, 255, 'a'})
	f.Add([]byte{2, 0, 0})
	f.Fuzz(func(t *testing.T, data []byte) {
		r := bytes.NewReader(data)
		if h, err := readHello(r); err == nil && !bytes.Equal(h.encode(), data[:len(data)-r.Len()]) {
			t.Errorf("read %q as %+v", data, h)
		}
	})
}
