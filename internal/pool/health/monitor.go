package health

import (
	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/pool"
)

// A Monitor keeps a pool's unhealthy backends out of rotation. It checks each through the transport
// that it has at first, so a pool that gets new transports needs a new monitor.
type Monitor struct {
	Checker *Checker
	Check   config.HealthCheck
}

// Watch implements [pool.Monitor].
func (m *Monitor) Watch(b *pool.Backend) pool.Watch {
	return watch(m.Checker.Watch(Target{
		Pool: b.Pool().ID, Backend: b.ID, Transport: b.Transport(),
		Mark: func(healthy bool) { b.Hold(pool.Unhealthy, !healthy) },
	}, m.Check))
}

type watch func()

func (stop watch) Stop() { stop() }
