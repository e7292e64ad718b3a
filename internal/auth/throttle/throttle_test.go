package throttle

import (
	"math/rand/v2"
	"net/netip"
	"testing"
	"testing/synctest"
	"time"
)

func TestLimitFollowsATokenBucket(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const burst, interval = 5, time.Minute
		limit, random := NewLimit(burst, interval), rand.New(rand.NewPCG(1, 2))
		credit := burst * interval
		for step := range 5000 {
			pause := time.Duration(random.IntN(90)) * time.Second
			time.Sleep(pause)
			credit = min(credit+pause, burst*interval)
			got := limit.Take("key")
			switch {
			case got != (credit >= interval):
				t.Fatalf("step %d: got %v with a credit of %v", step, got, credit)
			case got && random.IntN(5) == 0:
				limit.Refund("key")
			case got:
				credit -= interval
			}
		}
	})
}

func TestNetworkJoinsAnIPv6Subnet(t *testing.T) {
	for addr, want := range map[string]string{"2001:db8::7": "2001:db8::/64", "::ffff:127.0.0.1": "127.0.0.1"} {
		if got := Network(netip.MustParseAddr(addr)); got != want {
			t.Errorf("%s: got %s, want %s", addr, got, want)
		}
	}
}
