package sso

import (
	"fmt"
	"maps"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/awsutils/cwproxy/internal/auth/session"
	"github.com/awsutils/cwproxy/internal/config"
)

func (s *site) expectRefreshes(want int) {
	s.t.Helper()
	s.idp.with(func() {
		if s.idp.refreshes != want {
			s.t.Errorf("%d refreshes, want %d", s.idp.refreshes, want)
		}
	})
}

// sweepAgain sweeps as if a period of a minute had passed.
func (s *site) sweepAgain() {
	s.must(s.Leases.Delete(s.t.Context(), sweepKey))
	s.sweep(s.t.Context(), time.Minute)
}

// only returns the one session that there is.
func (s *site) only() *session.Session {
	s.t.Helper()
	all, err := s.Sessions.List(s.t.Context(), "")
	if err != nil || len(all) != 1 {
		s.t.Fatalf("%d sessions: %v", len(all), err)
	}
	return slices.Collect(maps.Values(all))[0]
}

func (s *site) expectCount(metric, label string, want int64) {
	s.t.Helper()
	if got := s.Metrics.Sum("proxy_group_monitor_"+metric, "error_type")[label]; got != want {
		s.t.Errorf("%s{%s} = %d, want %d", metric, label, got, want)
	}
}

func TestMonitorRenewsASessionJustBeforeItIsDue(t *testing.T) {
	s := newSite(t, config.SigningOn{})
	s.visit(home)
	s.internalCookie("bob")
	s.idp.with(func() { s.idp.claims = object{"groups": []string{"moved"}} })
	s.sweepAgain()
	s.expectRefreshes(0)

	s.overdue(-time.Minute)
	s.sweep(t.Context(), time.Minute) // this period has had its sweep
	s.expectRefreshes(0)
	s.sweepAgain()
	s.script().expect(200, "[moved]")
	s.expectRefreshes(1)
	s.expectCount("changes_total", "", 1)
	s.expectCount("updates_total", "", 1)
	s.expectCount("check_duration", "", 2)
}

func TestSweepsAndRequestsSpendARefreshTokenOnce(t *testing.T) {
	s := newSite(t, config.SigningOn{})
	s.visit(home)
	for round := 1; round <= 5; round++ {
		s.overdue(time.Hour)
		var all sync.WaitGroup
		for range 4 {
			all.Go(func() { s.sweep(t.Context(), 0) }) // with no period, they overlap
			all.Go(func() { s.script().expect(200, "alice") })
		}
		all.Wait()
		s.expectRefreshes(round)
	}
}

func TestANodeThatHasNotHeardOfARenewalDoesNotRepeatIt(t *testing.T) {
	s := newSite(t, config.SigningOn{})
	s.visit(home)
	s.overdue(time.Second)
	id := s.only().ID
	_, err := s.Sessions.Get(t.Context(), id) // leaves a copy
	s.must(err)
	s.store.late.Store(true)
	for range 2 {
		s.must(s.refresh(t.Context(), id, time.Now()))
	}
	s.expectRefreshes(1)
	s.script().expect(200, "alice")
}

func TestMonitorNeitherProlongsNorRevivesASession(t *testing.T) {
	s := newSite(t, config.SigningOn{})
	s.visit(home)
	s.overdue(time.Second)
	before := s.only()
	s.sweepAgain()
	if after := s.only(); !after.Expires.Equal(before.Expires) || after.RefreshToken == before.RefreshToken {
		t.Errorf("%+v became %+v", before, after)
	}

	s.overdue(time.Second)
	s.idp.with(func() {
		s.idp.onRefresh = func() { _, _ = s.Sessions.EndAll(t.Context(), "corp", "alice") }
	})
	s.sweepAgain()
	s.expectRefreshes(2)
	s.script().expect(401, "")
}

func TestMonitorsFailuresDoNotProlongTheGrace(t *testing.T) {
	s := newSite(t, config.SigningOn{})
	s.visit(home)
	s.overdue(time.Hour)
	s.idp.with(func() { s.idp.down = true })
	s.sweepAgain()
	s.script().expect(503, "")
	s.idp.with(func() { s.idp.down = false })
	s.must(s.Leases.Delete(t.Context(), s.only().ID)) // the pause is over
	s.script().expect(200, "alice")
}

func TestMonitorShowsNoTokenToAnotherIssuer(t *testing.T) {
	s := newSite(t, config.SigningOn{})
	s.visit(home)
	s.overdue(time.Hour)
	s.edit(func(one *session.Session) { one.Issuer = "https://former.test" })
	s.sweepAgain()
	s.edit(func(one *session.Session) { one.Provider = "removed" })
	s.sweepAgain()
	s.expectRefreshes(0)
}

func TestMonitorSparesAProviderThatIsDown(t *testing.T) {
	s := newSite(t, config.SigningOn{})
	s.visit(home)
	const more = 50
	for i := range more {
		_, err := s.Sessions.Begin(t.Context(), &session.Session{
			Provider: "corp", Issuer: s.idp.URL, Subject: fmt.Sprint(i), RefreshToken: "r", Expires: time.Now().Add(time.Hour),
		})
		s.must(err)
	}
	s.overdue(time.Second)
	s.idp.with(func() { s.idp.down = true })
	s.sweepAgain()
	asked := s.Metrics.Sum("proxy_group_monitor_errors_total", "error_type")["provider"]
	if asked < sweepPatience || asked >= sweepPatience+sweepWorkers {
		t.Errorf("the provider was asked %d times", asked)
	}
	if left, err := s.Sessions.List(t.Context(), ""); len(left) != 1+more {
		t.Errorf("%d sessions are left: %v", len(left), err)
	}
}

func TestMonitorEndsTheIdleSessionOfADroppedUser(t *testing.T) {
	s := newSite(t, config.SigningOn{})
	s.visit(home)
	s.overdue(time.Second)
	s.idp.with(func() { s.idp.refresh = "revoked" })
	m := NewMonitor(time.Hour, func() *SSO { return s.SSO })
	m.period = 5 * time.Millisecond
	m.Start()
	defer m.Close()
	for end := time.Now().Add(20 * time.Second); ; time.Sleep(m.period) {
		if left, err := s.Sessions.List(t.Context(), ""); len(left) == 0 && err == nil {
			return
		} else if time.Now().After(end) {
			t.Fatalf("the session is still there: %v", err)
		}
	}
}
