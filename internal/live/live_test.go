package live

import (
	"errors"
	"slices"
	"testing"
)

type recorder struct {
	name   string
	events *[]string
}

func (r *recorder) Start() { *r.events = append(*r.events, "start "+r.name) }
func (r *recorder) Close() { *r.events = append(*r.events, "close "+r.name) }

func TestPiecesLiveAsLongAsAGenerationAsksForThem(t *testing.T) {
	var r Registry
	var events []string
	build := func(names ...string) *Build {
		b := r.Begin()
		for _, name := range names {
			_, _ = Keep(b, name, func() (*recorder, error) { return &recorder{name, &events}, nil })
		}
		b.OnCommit(func() { events = append(events, "change") })
		return b
	}
	swap := func() { events = append(events, "swap") }
	expect := func(want ...string) {
		t.Helper()
		if !slices.Equal(events, want) {
			t.Errorf("got %q, want %q", events, want)
		}
		events = nil
	}

	build("a", "b", "a").Commit(swap)
	expect("start a", "start b", "change", "swap")
	first := All[*recorder](&r)

	build("never committed")
	expect()

	build("b", "c").Commit(swap)
	expect("start c", "change", "swap", "close a")
	if now := All[*recorder](&r); len(now) != 2 || now[0] != first[1] {
		t.Errorf("b was not kept: %v, then %v", first, now)
	}

	r.Close()
	expect("close c", "close b")
}

func TestAPieceThatFailsIsNotKept(t *testing.T) {
	var r Registry
	b, broken := r.Begin(), errors.New("broken")
	if _, err := Keep(b, "a", func() (int, error) { return 1, broken }); !errors.Is(err, broken) {
		t.Errorf("error %v", err)
	}
	b.Commit(func() {})
	if all := All[int](&r); len(all) != 0 {
		t.Errorf("kept %v", all)
	}
}

func TestOnceLastsForOneBuild(t *testing.T) {
	var r Registry
	made := 0
	count := func() int { made++; return made }
	for want := 1; want <= 2; want++ {
		b := r.Begin()
		if _, err := Once(b, "n", func() (int, error) { return 0, errors.ErrUnsupported }); err == nil {
			t.Fatal("the error was lost")
		}
		if first, second := OnceValue(b, "n", count), OnceValue(b, "n", count); first != want || second != want {
			t.Errorf("build %d got %d and %d", want, first, second)
		}
		b.Commit(func() {})
	}
}
