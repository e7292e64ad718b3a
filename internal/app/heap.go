package app

import (
	"log/slog"
	"os"
	"runtime/debug"

	"github.com/awsutils/cwproxy/internal/policy/overload"
)

// heapBallast returns memory to keep and never touch, which therefore takes up no RAM. The collector
// runs whenever the heap has doubled, and a proxy's heap is so small that this would be every few
// hundred requests, at a twentieth of the CPU time (the "plain" scenario of bench/). Unlike a higher
// GOGC, ballast adds a fixed amount, however large the heap grows.
func heapBallast() []byte {
	if os.Getenv("GOGC") != "" || os.Getenv("GOMEMLIMIT") != "" {
		return nil // the operator has chosen
	}
	return make([]byte, 4<<20)
}

// limitHeap has the collector work harder as the container's memory limit nears, rather than let
// the heap double past it. If a child shares the container, most of the memory is left to that.
func limitHeap(log *slog.Logger, shared bool) {
	container := overload.MemoryLimit(os.DirFS("/"))
	if container == 0 || os.Getenv("GOMEMLIMIT") != "" {
		return
	}
	limit := container / 10 * 8 // socket buffers and the program's code count too
	if shared {
		limit = container / 3
	}
	limit = max(limit, 24<<20) // with less, the collector would never rest
	debug.SetMemoryLimit(limit)
	log.Info("following the container's memory limit", "event", "overload.memory_limit",
		"container_bytes", container, "soft_limit_bytes", limit)
}
