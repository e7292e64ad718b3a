package fingerprint

import (
	"crypto/tls"
	"net/http"
	"net/http/httptest"
	"slices"
	"testing"
)

// example is the worked example of FoxIO's JA4 definition, with GREASE added.
func example() *tls.ClientHelloInfo {
	return &tls.ClientHelloInfo{
		CipherSuites: []uint16{
			0x0a0a, 0x1301, 0x1302, 0x1303, 0xc02b, 0xc02f, 0xc02c, 0xc030, 0xcca9, 0xcca8, 0xc013,
			0xc014, 0x009c, 0x009d, 0x002f, 0x0035,
		},
		Extensions: []uint16{
			0x1a1a, 0x001b, 0x0000, 0x0033, 0x0010, 0x4469, 0x0017, 0x002d, 0x000d, 0x0005, 0x0023,
			0x0012, 0x002b, 0xff01, 0x000b, 0x000a, 0x0015, 0xfafa,
		},
		SignatureSchemes: []tls.SignatureScheme{
			0x0403, 0x0804, 0x0401, 0x0503, 0x0805, 0x0501, 0x0806, 0x0601,
		},
		SupportedVersions: []uint16{0x7a7a, tls.VersionTLS13, tls.VersionTLS12},
		SupportedProtos:   []string{"h2", "http/1.1"},
	}
}

func TestJA4MatchesItsPublishedExamples(t *testing.T) {
	unsigned := example()
	unsigned.SignatureSchemes = nil
	bare := &tls.ClientHelloInfo{SupportedVersions: []uint16{tls.VersionTLS12}}
	for want, got := range map[string]string{
		"t13d1516h2_8daaf6152771_e5627efa2ab1": OfHello(example(), false),
		"q13d1516h2_8daaf6152771_e5627efa2ab1": OfHello(example(), true),
		"t13d1516h2_8daaf6152771_6d807ffa2a79": OfHello(unsigned, false),
		"t12i000000_000000000000_000000000000": OfHello(bare, false),
	} {
		if got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
	for name, want := range map[string]string{
		"": "00", "x": "xx", "http/1.1": "h1", "\xab": "ab", "\xab\xcd": "ad", "\x30\xab": "3b",
		"\x30\x31\xab\xcd": "3d", "\x30\xab\xcd\x31": "01",
	} {
		if got := string(appendProtocol(nil, []string{name})); got != want {
			t.Errorf("ALPN %q gives %q, want %q", name, got, want)
		}
	}
}

func TestJA4CapsItsCountsAndLeavesTheHelloAlone(t *testing.T) {
	hello := example()
	hello.CipherSuites = slices.Repeat(hello.CipherSuites, 20)
	if got := OfHello(hello, false); got[:10] != "t13d9916h2" {
		t.Errorf("got %s", got)
	}
	if hello.CipherSuites[1] != 0x1301 || !slices.Equal(hello.Extensions, example().Extensions) {
		t.Error("the client's order of preference was changed")
	}
}

func TestHeadersFollowTheClientAndNotTheRequest(t *testing.T) {
	r := httptest.NewRequestWithContext(t.Context(), http.MethodGet, "/", nil)
	if JA4(r) != "" || Headers(r) != "" {
		t.Errorf("a bare request in clear text has %q and %q", JA4(r), Headers(r))
	}
	r.Header = http.Header{"User-Agent": {"a"}, "Accept-Language": {"en"}}
	first := Headers(r)
	r.Method, r.Header["Cookie"], r.Header["Accept"] = http.MethodPost, []string{"a=b"}, []string{"*/*"}
	if Headers(r) != first {
		t.Error("one client has two fingerprints")
	}
	r.Header = http.Header{"User-Agent": {"ae"}, "Accept-Language": {"n"}}
	if Headers(r) == first {
		t.Error("two clients have one fingerprint")
	}
}

func BenchmarkOfHello(b *testing.B) {
	hello := example()
	b.ReportAllocs()
	for b.Loop() {
		OfHello(hello, false)
	}
}
