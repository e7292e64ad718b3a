package main

import (
	"bytes"
	"io"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"

	"github.com/awsutils/cwproxy/e2e/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

// TestSoak is the one-minute form, at a rate that leaves the CPU to other tests.
func TestSoak(t *testing.T) {
	if testing.Short() {
		t.Skip("the soak takes over a minute")
	}
	if _, err := exec.LookPath("redis-server"); err != nil {
		t.Skip("redis-server is not installed")
	}
	binary := harness.Binary(t, "cmd/cwproxy")
	soak(t, options{duration: time.Minute, binary: binary, seed: rand.Uint64N(1e9), rate: 25}, t.Output())
}

func TestOnlyAFaultOfItsTimeAndKindExcusesAFailure(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		book := newLedger()
		expect := func(what string, r route, began time.Time, a answer, excused bool) {
			before := len(book.listBreaches())
			book.record("lane", large(r, 0), began, a)
			if got := len(book.listBreaches()) == before; got != excused {
				t.Errorf("%s: excused is %t, want %t", what, got, excused)
			}
		}
		start, failed, refused := time.Now(), refusal(502, "bad gateway"), refusal(503, "service unavailable")
		expect("before any fault", plain, start, failed, false)

		end := book.excuse(poolHTTP1, broken)
		expect("during the fault", plain, start, failed, true)
		expect("in another pool", secure, start, failed, false)
		expect("of another kind", plain, start, refused, false)
		expect("a crossed answer", plain, start, rightAnswer(large(plain, 1)), false)
		end()
		time.Sleep(grace)
		expect("begun before its end", plain, start, failed, true)
		expect("begun after its end", plain, time.Now(), failed, false)

		book.excuse(redisSubject, unavailable)
		expect("a token without Redis", token, time.Now(), refused, true)
		expect("an API key without Redis", keyed, time.Now(), refused, false)
	})
}

func TestLaneWithoutAWholeAnswerIsABreach(t *testing.T) {
	book, ticket := newLedger(), large(plain, 0)
	book.record("served", ticket, time.Now(), rightAnswer(ticket))
	book.record("starved", ticket, time.Now(), answer{err: errLeft})
	book.requireSuccesses([]lane{{name: "served"}, {name: "starved"}})
	if got := book.listBreaches(); len(got) != 1 || !strings.Contains(got[0], "starved") {
		t.Errorf("breaches: %q", got)
	}
}

func TestOriginNoticesAWrongRequest(t *testing.T) {
	ticket, other := large(plain, 0), large(plain, 1)
	body := slices.Concat(ticket.up.pieces()...)
	sending := func(parts ...io.Reader) func(*http.Request) {
		return func(r *http.Request) { r.Body = io.NopCloser(io.MultiReader(parts...)) }
	}
	for name, c := range map[string]struct {
		spoil func(*http.Request)
		wrong bool
	}{
		"right":            {func(*http.Request) {}, false},
		"visibly cut":      {sending(bytes.NewReader(body[:9]), iotest.ErrReader(io.ErrUnexpectedEOF)), false},
		"silently short":   {sending(bytes.NewReader(body[:9])), true},
		"another's body":   {sending(bytes.NewReader(slices.Concat(other.up.pieces()...))), true},
		"another's header": {func(r *http.Request) { r.Header = other.up.header() }, true},
		"another's caller": {func(r *http.Request) { r.Header.Set("X-Hexon-User", tokenUser) }, true},
		"another method":   {func(r *http.Request) { r.Method = http.MethodDelete }, true},
	} {
		r := httptest.NewRequest(ticket.method, ticket.path(), bytes.NewReader(body))
		r.Header = ticket.up.header()
		c.spoil(r)
		if err := serve(httptest.NewRecorder(), r); (err != nil) != c.wrong {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestLogEntryMustBeWholeAndOfOneExchange(t *testing.T) {
	for line, sound := range map[string]bool{
		`["` + name(1) + `","` + name(1) + `"]`:      true,
		`["` + name(1) + `","` + name(2)[:12] + `"]`: true,
		`["` + name(1) + `","` + name(2) + `"]`:      false,
		`["` + name(1):                               false,
	} {
		if err := checkEntry([]byte(line)); (err == nil) != sound {
			t.Errorf("%s: %v", line, err)
		}
	}
}

func TestGrowthPastAToleranceIsNamed(t *testing.T) {
	most := usage{
		goroutines: spareGoroutines, descriptors: spareDescriptors, redisConns: maxRedisConns,
		objects: spareObjects, memory: spareMemory,
	}
	if over := most.excess(usage{}); over != nil {
		t.Errorf("at the tolerances: %q", over)
	}
	most.redisConns++
	if over := most.excess(usage{goroutines: -1, descriptors: -1, objects: -1, memory: -1}); len(over) != 5 {
		t.Errorf("past them: %q", over)
	}
}

func TestAMinuteHasEveryFaultAndMendsIt(t *testing.T) {
	tracks := (&rig{backends: map[string][]*backend{
		poolHTTP1: {nil, nil}, poolH2C: {nil, nil}, poolTLS: {nil, nil}, poolFastCGI: {nil, nil},
	}}).tracks()
	for seed := range uint64(100) {
		steps := plan(tracks, seed, time.Minute)
		sameStep := func(a, b step) bool { return a.at == b.at && a.name == b.name }
		if !slices.EqualFunc(steps, plan(tracks, seed, time.Minute), sameStep) {
			t.Errorf("seed %d gave two schedules", seed)
		}
		if last := steps[len(steps)-1]; last.name != "" || last.at > time.Minute {
			t.Errorf("seed %d ends with %q at %v", seed, last.name, last.at)
		}
		for _, track := range tracks {
			for _, f := range track.faults {
				if !strings.Contains(summarize(steps), f.name) {
					t.Errorf("seed %d lacks %q", seed, f.name)
				}
			}
		}
	}
}

func TestStandaloneFailsAndStillCleansUp(t *testing.T) {
	cleaned := false
	passed := standalone(t.Context(), func(tb testing.TB) {
		tb.Cleanup(func() { cleaned = true })
		tb.Fatal("this failure is expected")
		t.Error("Fatal returned")
	})
	if passed || !cleaned {
		t.Errorf("passed is %t, and cleaned is %t", passed, cleaned)
	}
}
