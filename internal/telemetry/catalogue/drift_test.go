package catalogue

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
)

// An api makes answers with optional fields, nulls, empty arrays and maps, each at its own odds.
type api struct {
	*rand.Rand
	odds     [5]float64
	switches [5]bool
	// streak is the mean number of answers for which those stay as they are.
	streak int
}

func newAPI(seed uint64, streak int) *api {
	a := &api{Rand: rand.New(rand.NewPCG(seed, 1)), streak: streak}
	for i := range a.odds {
		a.odds[i] = []float64{.01, .1, .5, .9, .99}[a.IntN(5)]
	}
	a.odds[0] = a.Float64() * .4 // of an empty array
	return a
}

// The fields that a change hits, by its number.
func changedFields() []string {
	return []string{"extra", "id", "total", "items[].price", "stock.*.left"}
}

func (a *api) answer(change int) string {
	for i := range a.switches {
		if a.IntN(a.streak) == 0 {
			a.switches[i] = a.Float64() < a.odds[i]
		}
	}
	item, stock := map[string]any{"price": 1.5}, map[string]any{"left": 1}
	doc := map[string]any{
		"id": 1, "total": float64(a.IntN(4)) / 2, "note": nil, "items": []any{},
		"stock": map[string]any{fmt.Sprint(a.Uint32()): stock, fmt.Sprintf("sku-%d", a.IntN(99)): stock},
	}
	for i, set := range []func(){
		func() {},
		func() { doc["coupon"] = "x" },
		func() { doc["note"] = map[string]any{"text": "x"} },
		func() { item["gift"] = true },
		func() { doc["owners"] = map[string]int{word(a.IntN(1000)): 1} },
	} {
		if a.switches[i] {
			set()
		}
	}
	if !a.switches[0] {
		doc["items"] = []any{item}
	}
	switch change {
	case 0:
		doc["extra"] = 1
	case 1:
		delete(doc, "id")
	case 2:
		doc["total"] = "1"
	case 3:
		delete(item, "price")
	case 4:
		stock["left"] = false
	}
	text, _ := json.Marshal(doc)
	return string(text)
}

func (r *rig) play(a *api, times, change int) {
	for range times {
		r.send("/", a.answer(change))
	}
	r.tidy(r.now.Add(gatherFor))
}

// docs/catalogue.md publishes the figures of the next two tests.
func TestMissedAlarms(t *testing.T) {
	for _, mixed := range []int{0, 100} {
		missed := 0
		for seed := range 25 {
			r, a, change := newRig(), newAPI(uint64(seed), 1), seed%5
			r.play(a, 300, -1)
			for range mixed {
				r.play(a, 1, []int{-1, change}[a.IntN(2)])
			}
			r.play(a, 50, change)
			if d := r.Drifts(); len(d) != 1 || !slices.EqualFunc(d[0].Changes, changedFields()[change:change+1],
				func(c Change, field string) bool { return c.Field == field }) {
				missed++
			}
		}
		if missed > 0 {
			t.Errorf("with %d mixed answers, %d of 25 changes were not reported once and rightly", mixed, missed)
		}
	}
}

func TestFalseAlarms(t *testing.T) {
	// A first long streak of an optional field cannot be told from a change.
	for streak, want := range map[int]int{1: 0, 3: 0, 20: 17} {
		alarms := 0
		for seed := range 15 {
			r := newRig()
			r.play(newAPI(uint64(seed), streak), 1000, -1)
			alarms += len(r.Drifts())
		}
		if alarms > want {
			t.Errorf("streaks of %d: %d false alarms in 15,000 answers, want at most %d", streak, alarms, want)
		}
	}
}
