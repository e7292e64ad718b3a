//go:build linux

package e2e

import (
	"cmp"
	"fmt"
	"os"
	"runtime/debug"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	h "github.com/awsutils/cwproxy/e2e/harness"
)

const (
	kib = 1 << 10
	mib = 1 << 20
)

// A bound is one limit of docs/bounds.md.
type bound struct {
	name  string
	limit int
	// slack keeps the tries that far from a limit that peers count in different ways.
	slack int
	// grace is how far past the limit the proxy may still cope.
	grace int
	// most stands in for ten times the limit, where that would take minutes.
	most int
	// try does something of size n, and says what came of it.
	try func(r rig, n int) string
	// past is what must come of it past the limit, with " or " between choices. Up to the limit it
	// is always whole.
	past string
}

// whole is the outcome of a try that lost nothing.
const whole = "whole"

// check tries the limit itself, one more and ten times as much, each followed by a plain request.
// If r has no proxy, each try starts one and makes that request itself.
func (b bound) check(r rig) {
	for _, n := range []int{b.limit - b.slack, b.limit + b.slack + b.grace + 1, cmp.Or(b.most, 10*b.limit)} {
		want := b.past
		if n <= b.limit {
			want = whole
		}
		if got := b.try(r, n); !slices.Contains(strings.Split(want, " or "), got) {
			r.t.Errorf("at %d: %.300s, want %s", n, got, want)
		}
		if r.FileProxy != nil {
			r.expectServing()
		}
	}
}

func (r rig) expectServing() { expect(r.t, "the next request", r.get("/"), whole) }

func (r rig) check(bounds ...bound) {
	for _, b := range bounds {
		r.t.Run(b.name, func(t *testing.T) {
			r := r
			r.t = t
			b.check(r)
		})
	}
}

func TestLimitsOfMessages(t *testing.T) {
	h.EachEngine(t, func(t *testing.T, engine h.Env) {
		r := startRig(t, setup{env: engine, routes: messageRoutes})
		r.check(http1Bounds()...)
		r.check(answerHeadBytes("/"))
		if engine["HTTP_ENGINE"] == "native" {
			r.check(nativeBounds()...)
		} else {
			r.check(trailerBytes(4*kib, 8))
		}
		r.check(bodyBounds()...)
	})
}

func TestLimitsOfStreams(t *testing.T) {
	t.Parallel()
	r := startRig(t, setup{routes: messageRoutes})
	r.check(http2Bounds()...)
	for _, protocol := range []h.Protocol{h.HTTP2, h.HTTP3} {
		t.Run(string(protocol), func(t *testing.T) {
			r := r
			r.t, r.base, r.client = t, protocol.URL("app.test"), r.Client(protocol, r.ca.ClientConfig("app.test"))
			r.check(bodyBounds()...)
			if protocol == h.HTTP3 {
				r.check(http3Bounds()...)
			}
		})
	}
	r.check(answerHeadBytes("/h2c"), answerHeadBytes("/fastcgi"), answerHeadFields("/fastcgi"))
}

func TestLimitsOfFeatures(t *testing.T) {
	t.Parallel()
	r := startRig(t, setup{routes: featureRoutes, tables: featureTables})
	r.check(logBounds()...)
	r.check(schemaBounds()...)
	r.check(featureBounds()...)
	r.check(adminBounds()...)
}

// memoryCap returns the resident bytes that a proxy may have, and the environment that tells its
// collector so, as a container's limit would.
func memoryCap(size int) (int, h.Env) {
	size = cmp.Or(size, 128*mib)
	const code = 40 * mib // resident too, and unknown to the collector
	env := h.Env{"GOMEMLIMIT": fmt.Sprint((size - code) / 10 * 8)}
	info, ok := debug.ReadBuildInfo()
	if ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		size *= 5 // the detector's shadow of the heap
	}
	return size, env
}

// enforceCap kills the process, and fails the test, once its peak of resident memory is past size.
// The kernel keeps that peak, so none is missed between two looks. A cgroup would need privilege.
func enforceCap(t *testing.T, p *h.Process, size int) {
	var peak int
	look := func() bool {
		status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.Pid()))
		if _, rest, ok := strings.Cut(string(status), "VmHWM:"); ok {
			_, _ = fmt.Sscan(rest, &peak)
			peak *= kib
		}
		return peak <= size
	}
	var ended atomic.Bool
	done := make(chan struct{})
	go func() {
		defer close(done)
		for last := false; !last && !p.Exited(); time.Sleep(20 * time.Millisecond) {
			if last = ended.Load(); !look() {
				_ = syscall.Kill(p.Pid(), syscall.SIGKILL)
				return
			}
		}
	}()
	t.Cleanup(func() {
		ended.Store(true)
		<-done
		t.Logf("peak memory %d MiB, of %d", peak/mib, size/mib)
		if peak == 0 || peak > size {
			t.Error("the proxy did not keep to its memory cap")
		}
	})
}
