package http1

import (
	"io"
	"net/http"
	"os"
	"testing"
)

// requestsUntilBrisk notes prompt requests until they have convinced p.
func requestsUntilBrisk(p *pace) (n int) {
	for ; !p.brisk(); n++ {
		p.note(true)
	}
	return n
}

func TestPaceSurvivesOnePauseButNotTwo(t *testing.T) {
	p := pace{needed: 3}
	if n := requestsUntilBrisk(&p); n != 4 {
		t.Errorf("brisk after %d requests", n)
	}
	for range 1000 {
		p.note(true)
	}
	if p.note(false); !p.brisk() {
		t.Error("one pause undid a long streak")
	}
	if p.note(false); p.brisk() {
		t.Error("two pauses did not")
	}
}

func TestOverlookedRequestMakesPaceWary(t *testing.T) {
	p := pace{needed: 3}
	requestsUntilBrisk(&p)
	if p.lost(false); !p.brisk() {
		t.Error("a wait that overlooked nothing ended the streak")
	}
	for _, want := range []int{3*16 + 1, 3*16*16 + 1} {
		p.lost(true)
		if n := requestsUntilBrisk(&p); n != want {
			t.Errorf("brisk again after %d requests, want %d", n, want)
		}
	}
}

func TestNothingFollowsAFailedWriteOnABriskConnection(t *testing.T) {
	onBothNetworks(t, func(t network) {
		_, addr := t.serve(func(w http.ResponseWriter, _ *http.Request) {
			c := w.(*responseWriter).conn
			c.pace.streak, c.out.err = 1<<30, os.ErrDeadlineExceeded
			io.WriteString(w, "what follows a gap")
		})
		p := t.connect(addr)
		p.say(get("/"))
		t.expectEnd(p)
	})
}
