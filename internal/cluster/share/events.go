// Package share carries what one node learns or is told to the others. [Pools] exchanges verdicts
// on backends and counts of attempts, and [Events] carries orders. No request waits for either.
package share

import (
	"context"
	"encoding/json"
	"log/slog"

	"github.com/awsutils/cwproxy/internal/cluster"
)

// version is that of every format in this package. A node ignores what is in another.
const version = 1

// Events is a cluster's log of values of type T, which travel as JSON. It fits live.Keep. To tell
// every node of something, set the fields and call [Events.Send].
type Events[T any] struct {
	Node *cluster.Node
	Log  *slog.Logger
	Name string
	// Replay has a node that starts later hear of earlier events too.
	Replay bool
	// Apply gets each event, in the same order on every node. own marks those sent by this one.
	Apply func(event T, own bool)
	// Lost, if set, is called where events may have been missed for good.
	Lost func()

	stop func()
}

type envelope[T any] struct {
	Version int    `json:"version"`
	Node    string `json:"node"`
	Event   T      `json:"event"`
}

// Start begins to follow the log.
func (e *Events[T]) Start() {
	from := cluster.FromNow
	if e.Replay {
		from = cluster.FromStart
	}
	e.stop = e.Node.Log(e.Name).Follow(from, e.receive)
}

// Close ends what Start began.
func (e *Events[T]) Close() { e.stop() }

// Send adds an event. Without Redis it fails with [cluster.ErrOffline].
func (e *Events[T]) Send(ctx context.Context, event T) error {
	payload, err := json.Marshal(envelope[T]{version, e.Node.ID(), event})
	if err == nil {
		_, err = e.Node.Log(e.Name).Append(ctx, payload)
	}
	return err
}

func (e *Events[T]) receive(id string, payload []byte) {
	if id == "" {
		if e.Lost != nil {
			e.Lost()
		}
		return
	}
	var got envelope[T]
	if json.Unmarshal(payload, &got) != nil || got.Version != version {
		e.Log.Warn("skipped an event that this version cannot read", "event", "cluster", "log", e.Name, "id", id)
		return
	}
	e.Apply(got.Event, got.Node == e.Node.ID())
}
