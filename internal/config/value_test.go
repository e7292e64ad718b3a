package config

import (
	"fmt"
	"net/netip"
	"strconv"
	"strings"
	"testing"
	"time"
)

// checkParser compares what parse makes of each text with the printed form of the wanted value.
func checkParser[T any](t *testing.T, parse parser[T], accepted map[string]string, refused ...string) {
	t.Helper()
	for text, want := range accepted {
		if got, err := parse(text); err != nil || fmt.Sprint(got) != want {
			t.Errorf("%q = %v, %v; want %s", text, got, err, want)
		}
	}
	for _, text := range refused {
		if got, err := parse(text); err == nil {
			t.Errorf("%q = %v, want an error", text, got)
		}
	}
}

func TestDurations(t *testing.T) {
	checkParser(t, parseDuration, map[string]string{
		"0": "0s", "50ms": "50ms", "50 MS": "50ms", "1.5s": "1.5s", "1m 30s": "1m30s", "5µs": "5µs",
		"30sec": "30s", "2 Minutes": "2m0s", "1 hour 5 min": "1h5m0s", "250 milliseconds": "250ms",
	}, "", "30", "-1s", "1 0s", "1,5s", "s", "1 month", "9999999h")
}

func TestSizes(t *testing.T) {
	checkParser(t, parseSize, map[string]string{
		"0": "0", "010": "10", "512 bytes": "512", "64k": "65536", "64KB": "65536", "64 KiB": "65536",
		"1Mi": "1048576", "1.5MB": "1572864", "2g": "2147483648", "1TB": "1099511627776", "0.0001k": "1",
	}, "", "-1", "1.5", "65,536", "65.536", "1e3", "KB", "1ib", "1PB", "8388608TB")
}

func TestBooleans(t *testing.T) {
	checkParser(t, parseBool, map[string]string{
		"TRUE": "true", "Yes": "true", "on": "true", "1": "true",
		"False": "false", "no": "false", "OFF": "false", "0": "false",
	}, "", "2", "ture")
}

func TestStatuses(t *testing.T) {
	checkParser(t, parseStatuses, map[string]string{
		"500": "[500]", "502-504": "[502-504]", "500,502-504": "[500 502-504]",
		"429 5XX": "[429 500-599]", "502 – 504; 408,": "[502-504 408]",
	}, "", "99", "600", "504-502", "500-", "-500", "500-502-504", "6xx", "5000")
}

func TestPrefixes(t *testing.T) {
	checkParser(t, parsePrefixes, map[string]string{
		"10.1.2.3/8": "[10.0.0.0/8]", "10.0.0.1 ::1": "[10.0.0.1/32 ::1/128]",
		"::ffff:10.0.0.0/104": "[10.0.0.0/8]", "0.0.0.0/0,\r\nFD00::/8": "[0.0.0.0/0 fd00::/8]",
	}, "", "*", "10.0.0.0/33", "10.0.0", "010.0.0.1", "10.0.0.1:80", "fe80::1%eth0", "example.com")
}

func TestMaskedNamesCoverEveryReading(t *testing.T) {
	joined := func(text string) (string, error) {
		names, err := parseMaskedNames(text)
		return strings.Join(names, "|"), err
	}
	checkParser(t, joined, map[string]string{
		`"a", 'b'`: "a|b", "user[pin]": "user[pin]", "card number,pin": "card number|card|number|pin", "a;b": "a;b|a|b",
	}, `["a","b"]`, "[a,b]", "x-*", `"a`)
}

// fuzzParser checks that whatever parse accepts is valid, and reads the same once printed.
func fuzzParser[T comparable](f *testing.F, parse parser[T], valid func(T) bool, seeds ...string) {
	for _, seed := range seeds {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		value, err := parse(text)
		if err != nil {
			return
		}
		if again, err := parse(fmt.Sprint(value)); !valid(value) || err != nil || again != value {
			t.Fatalf("%q = %v, which reads back as %v, %v", text, value, again, err)
		}
	})
}

func FuzzDuration(f *testing.F) {
	fuzzParser(f, parseDuration, func(d time.Duration) bool { return d >= 0 }, "50ms", "1 Hour 2.5 min", "0")
}

func FuzzSize(f *testing.F) {
	fuzzParser(f, parseSize, func(n int64) bool { return n >= 0 }, "65536", "1.5 MiB", "8388607.9999T")
}

func FuzzStatusRange(f *testing.F) {
	valid := func(r StatusRange) bool { return 100 <= r.First && r.First <= r.Last && r.Last <= 599 }
	fuzzParser(f, parseStatusRange, valid, "500", "502-504", "5xx")
}

func FuzzPrefix(f *testing.F) {
	valid := func(p netip.Prefix) bool { return p.IsValid() && p == p.Masked() && !p.Addr().Is4In6() }
	fuzzParser(f, parsePrefix, valid, "10.0.0.1/8", "::1", "::ffff:1.2.3.4/95", "::ffff:1.2.3.4")
}

func FuzzHost(f *testing.F) {
	valid := func(host string) bool { return host != "" && !strings.ContainsAny(host, "/?#@[] \r\n") }
	fuzzParser(f, parseHost, valid, "App.internal.", "[::1]", "fe80::1%eth0", "10.0.0.1")
}

func FuzzBoolAgreesWithStrconv(f *testing.F) {
	f.Add("TRUE")
	f.Add("f")
	f.Fuzz(func(t *testing.T, text string) {
		got, err := parseBool(text)
		if want, wantErr := strconv.ParseBool(text); wantErr == nil && (err != nil || got != want) {
			t.Fatalf("%q = %t, %v; want %t", text, got, err, want)
		}
	})
}
