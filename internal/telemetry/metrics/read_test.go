package metrics

import (
	"maps"
	"testing"
	"time"
)

func TestForgetRemovesOnlyThePickedSeries(t *testing.T) {
	r := NewRegistry()
	c := r.Counter("hits", "Hits.", "app", "type")
	c.With("a", "x").Add(2)
	c.With("a", "y").Inc()
	c.With("b", "x").Inc()
	r.Latency("time", "Time.", "app").With("b").Observe(time.Second)
	r.Forget(func(l Labels) bool { return l["app"] == "b" })
	if got := r.Sum("hits", "app"); !maps.Equal(got, map[string]int64{"a": 3}) || r.Read("time") != nil {
		t.Errorf("left are %v and %v", got, r.Read("time"))
	}
}

func TestQuantile(t *testing.T) {
	r := NewRegistry()
	l := r.Latency("time", "Time.")
	for _, d := range []time.Duration{60 * time.Millisecond, 70 * time.Millisecond, 2 * time.Second, time.Hour} {
		l.Observe(d)
	}
	for q, want := range map[float64]time.Duration{
		.25: 75 * time.Millisecond, .75: 2500 * time.Millisecond, .99: time.Minute,
	} {
		if got := r.Read("time")[0].Quantile(q); got != want {
			t.Errorf("Quantile(%v) = %v, want %v", q, got, want)
		}
	}
	if got := (Sample{}).Quantile(.5); got != 0 {
		t.Errorf("with no observations: %v", got)
	}
}
