package ratelimit

import (
	"math/rand/v2"
	"net/netip"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
	"unsafe"

	"github.com/awsutils/cwproxy/internal/exchange"
	"github.com/awsutils/cwproxy/internal/leaktest"
)

func TestMain(m *testing.M) { leaktest.Main(m) }

func expect[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s = %+v, want %+v", what, got, want)
	}
}

func (l *Limiter) bytes() (n int) {
	for i := range l.shards {
		n += len(l.shards[i].table) * int(unsafe.Sizeof(set{}))
	}
	return n
}

// flood asks once for each key in a range, and returns how many were refused for want of room.
func (l *Limiter) flood(from, to Key) (crowded int) {
	for key := from; key < to; key++ {
		if l.Take(key).Crowded {
			crowded++
		}
	}
	return crowded
}

func TestBucketsMatchAPlainModel(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const burst, keys = 3, 5000
		l, random := NewLimiter(time.Second, burst), rand.New(rand.NewPCG(1, 2))
		var used [keys]int
		for range 20 {
			for range random.IntN(3 * keys) {
				key := random.IntN(keys)
				want := Verdict{RetryAfter: time.Second}
				if used[key] < burst {
					used[key]++
					want = Verdict{Allowed: true, Remaining: burst - used[key]}
				}
				want.Reset = time.Duration(used[key]) * time.Second
				expect(t, "verdict", l.Take(Key(key)), want)
			}
			time.Sleep(time.Second)
			for key := range used {
				used[key] = max(used[key]-1, 0)
			}
		}
	})
}

func TestAFullTableRefusesNewKeysAndFreesNoneAtItsLimit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const million = 1_000_000
		l := NewLimiter(time.Hour, 1)
		if crowded := l.flood(0, million); crowded > 5 { // about one table in a thousand has any
			t.Fatalf("%d of a million keys found no room", crowded)
		}
		if l.flood(million, 2.2*million) == 0 {
			t.Fatal("no key was refused")
		}
		expect(t, "bytes", l.bytes(), 32<<20)
		for key := range Key(million) {
			if l.Take(key).Allowed {
				t.Fatalf("key %d was freed", key)
			}
		}
		time.Sleep(30 * time.Minute)
		expect(t, "refusals once buckets are half full", l.flood(3*million, 3*million+1000), 0)
	})
}

func TestAFloodDisplacesOnlyLightUsers(t *testing.T) {
	l := NewLimiter(time.Hour, 4)
	for key := range Key(1000) {
		for range 3 {
			l.Take(key)
		}
	}
	expect(t, "refusals", l.flood(1000, 2_200_000), 0)
	for key := range Key(1000) {
		expect(t, "remaining", l.Take(key).Remaining, 0)
	}
}

func TestRestedBucketsMakeRoom(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := NewLimiter(time.Second, 1)
		for round := range Key(200) {
			l.flood(round*500, (round+1)*500)
			time.Sleep(time.Second)
		}
		expect(t, "bytes", l.bytes(), 32<<10)
	})
}

func TestRacingCallersGetExactlyTheBurst(t *testing.T) {
	l := NewLimiter(time.Hour, 500)
	var allowed atomic.Int64
	var callers sync.WaitGroup
	for range 8 {
		callers.Go(func() {
			for range 200 {
				if l.Take(1).Allowed {
					allowed.Add(1)
				}
			}
		})
	}
	callers.Wait()
	expect(t, "allowed", allowed.Load(), 500)
}

func TestWhoSharesABucket(t *testing.T) {
	key := func(addr, user, method string) Key {
		x := &exchange.Exchange{Client: netip.MustParseAddr(addr)}
		if user != "" {
			x.Identity = &exchange.Identity{User: user, Method: method}
		}
		return ByCaller(x)
	}
	expect(t, "one /64", key("2001:db8::1", "", "") == key("2001:db8::f:2", "", ""), true)
	expect(t, "two /64s", key("2001:db8::1", "", "") == key("2001:db8:0:1::1", "", ""), false)
	expect(t, "mapped", key("::ffff:192.0.2.1", "", "") == key("192.0.2.1", "", ""), true)
	expect(t, "neighbours", key("192.0.2.1", "", "") == key("192.0.2.2", "", ""), false)
	expect(t, "a user who moves", key("192.0.2.1", "a", "jwt") == key("192.0.2.2", "a", "jwt"), true)
	expect(t, "two users", key("192.0.2.1", "a", "jwt") == key("192.0.2.1", "b", "jwt"), false)
	expect(t, "anonymous", key("192.0.2.1", "guest", "anonymous") == key("192.0.2.1", "", ""), true)
}

func TestAdmittingAllocatesNothing(t *testing.T) {
	l := NewLimiter(1, 1000)
	expect(t, "allocations", testing.AllocsPerRun(100, func() { l.Take(NameKey("a-consumer")) }), 0)
}

func BenchmarkTake(b *testing.B) {
	l := NewLimiter(1, 1000)
	for b.Loop() {
		l.Take(NameKey("a-consumer"))
	}
}
