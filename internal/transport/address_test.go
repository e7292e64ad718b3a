package transport

import (
	"context"
	"net/netip"
	"slices"
	"strings"
	"testing"
)

func TestPrivateAddresses(t *testing.T) {
	for want, list := range map[bool]string{
		true: "127.0.0.1 ::1 0.0.0.0 0.1.2.3 :: 10.0.0.1 172.31.0.1 192.168.1.1 169.254.1.1 100.64.0.1 " +
			"fe80::1%eth0 fec0::1%eth0 fd00::1 ::ffff:10.0.0.1 64:ff9b::a00:1 224.0.0.1",
		false: "192.0.2.1 172.32.0.1 2001:db8::1 ::ffff:192.0.2.1 64:ff9b::c000:201",
	} {
		for text := range strings.FieldsSeq(list) {
			if got := isPrivate(netip.MustParseAddr(text)); got != want {
				t.Errorf("isPrivate(%s) = %v", text, got)
			}
		}
	}
}

func TestOnlyANamesPublicAddressesAreLeft(t *testing.T) {
	addrs := []netip.Addr{netip.MustParseAddr("127.0.0.1"), netip.MustParseAddr("192.0.2.1")}
	d := &dialer{
		publicOnly: true,
		resolve:    func(context.Context, string) ([]netip.Addr, error) { return addrs, nil },
	}
	if got, err := d.lookUp(t.Context(), "app.test"); err != nil || !slices.Equal(got, addrs[1:]) {
		t.Errorf("got %v, %v", got, err)
	}
	addrs = addrs[:1]
	if _, err := d.lookUp(t.Context(), "app.test"); err == nil || !strings.Contains(err.Error(), "allow_private") {
		t.Errorf("got %v", err)
	}
}
