package pow

import (
	"encoding/hex"
	"net/netip"
	"strconv"
	"testing"
	"time"

	"github.com/awsutils/cwproxy/internal/auth/keys"
	"github.com/awsutils/cwproxy/internal/pages"
)

func options(key string) *Options {
	return &Options{Sealer: keys.New(key).Sealer("test"), Difficulty: 8, TTL: time.Hour}
}

// answer returns a pass with exactly so many zero bits.
func answer(c pages.Challenge, zeros int) string {
	seed, _ := hex.DecodeString(c.Seed)
	var n uint32
	for zeroBits([32]byte(seed), n) != zeros {
		n++
	}
	return c.Prefix + strconv.Itoa(int(n))
}

func TestAPassServesOnlyItsHolderForItsTime(t *testing.T) {
	at := func(host, client string) string { return holderOf(host, netip.MustParseAddr(client)) }
	o, now, holder := options("a"), time.Unix(1e9, 0), at("app.test", "2001:db8::1")
	challenge := o.challenge(holder, now)
	pass := answer(challenge, 8)
	for name, c := range map[string]struct {
		pass, holder string
		age          time.Duration
		want         bool
	}{
		"as set":        {pass, holder, 0, true},
		"same network":  {pass, at("APP.test:8443", "2001:db8::2"), time.Hour - 1, true},
		"more work":     {answer(challenge, 9), holder, 0, true},
		"less work":     {answer(challenge, 7), holder, 0, false},
		"no work":       {challenge.Prefix, holder, 0, false},
		"expired":       {pass, holder, time.Hour, false},
		"from later on": {pass, holder, -time.Hour, false},
		"other host":    {pass, at("other.test", "2001:db8::1"), 0, false},
		"other client":  {pass, at("app.test", "2001:db8:1::1"), 0, false},
		"other key":     {answer(options("b").challenge(holder, now), 8), holder, 0, false},
	} {
		if got := o.accepts(c.pass, c.holder, now.Add(c.age)); got != c.want {
			t.Errorf("%s: accepted = %v", name, got)
		}
	}
}

func FuzzNoMadeUpPassIsAccepted(f *testing.F) {
	o, now := options("a"), time.Now()
	o.Difficulty = 0
	for _, seed := range []string{"", "1..0", "1.AAAA.4294967296", o.challenge("other", now).Prefix + "1"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, pass string) {
		if o.accepts(pass, "holder", now) {
			t.Errorf("accepted %q", pass)
		}
	})
}
