package main

import (
	"syscall"
	"time"

	"github.com/awsutils/cwproxy/internal/telemetry/cloudwatch/cloudwatchtest"
)

// tracks returns every fault. Only those of backends and Redis excuse a failure.
func (r *rig) tracks() []track {
	var deaths []fault
	for _, pool := range pools() {
		one, other := r.backends[pool][0], r.backends[pool][1]
		deaths = append(deaths,
			fault{"backend died", func() func() { return r.killBackend(one) }},
			fault{"backend died", func() func() { return r.killBackend(other) }},
			fault{"pool died", func() func() { return r.killPool(pool) }})
	}
	return []track{
		{deaths, 3 * time.Second},
		{[]fault{
			{"Redis killed", func() func() { return r.stopRedis(r.redis.Kill, r.redis.Restart) }},
			{"Redis frozen", func() func() { return r.stopRedis(r.redis.Freeze, r.redis.Thaw) }},
		}, 12 * time.Second},
		{[]fault{{"config changed", r.changeConfig}, {"config broken", r.breakConfig}}, 3 * time.Second},
		{[]fault{{"stdout stalled", r.stdout.stall}}, 12 * time.Second},
		{[]fault{{"CloudWatch stalled", r.stallCloudWatch}}, 18 * time.Second},
	}
}

// killBackend excuses only the exchanges of that moment, as later ones have the other backend.
func (r *rig) killBackend(b *backend) (mend func()) {
	end := r.book.excuse(b.pool, broken)
	b.kill()
	end()
	return func() { r.revive(b) }
}

func (r *rig) killPool(pool string) (mend func()) {
	end := r.book.excuse(pool, broken, unavailable)
	for _, b := range r.backends[pool] {
		b.kill()
	}
	return func() {
		r.revive(r.backends[pool]...)
		end()
	}
}

// revive requires that health checks notice both the death and the return.
func (r *rig) revive(dead ...*backend) {
	for _, b := range dead {
		r.awaitHealth(b, "unhealthy")
		b.start()
	}
	for _, b := range dead {
		r.awaitHealth(b, "active")
	}
}

func (r *rig) stopRedis(stop, resume func()) (mend func()) {
	end := r.book.excuse(redisSubject, unavailable)
	stop()
	return func() {
		resume()
		r.awaitRedis()
		end()
	}
}

// changeConfig reloads by the file, and later by the signal.
func (r *rig) changeConfig() (mend func()) {
	r.reload()
	return func() {
		r.expectReload("done", r.proxy.AwaitReload(func() { r.proxy.Signal(syscall.SIGHUP) }))
	}
}

func (r *rig) breakConfig() (mend func()) {
	r.expectReload("failed", r.proxy.TryRewrite(r.config()+"no_such_key = true\n"))
	return r.reload
}

func (r *rig) stallCloudWatch() (mend func()) {
	r.cloud.Fail("", cloudwatchtest.Fault{Hang: true})
	return func() { r.cloud.Fail("", cloudwatchtest.Fault{}) }
}
