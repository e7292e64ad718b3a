package cluster

import (
	"context"
	"time"

	"github.com/redis/go-redis/v9"
)

// LogLength is how many events a [Log] keeps.
const LogLength = 1000

// Where to follow a log from, other than after an event's id.
const (
	FromStart = ""  // the oldest event kept
	FromNow   = "$" // the next event; offline, the next after Redis is reached
)

// appendScript adds an event and wakes the followers. KEYS: the stream. ARGV: length, event,
// channel, message.
const appendScript = `
local id = redis.call('XADD', KEYS[1], 'MAXLEN', ARGV[1], '*', 'event', ARGV[2])
redis.call('PUBLISH', ARGV[3], ARGV[4])
return id`

// A Log is a stream of events that every node sees in the same order. They are encrypted in Redis.
type Log struct {
	node       *Node
	key, topic string
}

// Log returns the log of a name, which has no spaces. Logs of one name are the same log.
func (n *Node) Log(name string) *Log { return &Log{n, n.Key("log", name), "log:" + name} }

// Append adds an event and returns its id. Offline, it fails at once with [ErrOffline].
func (l *Log) Append(ctx context.Context, payload []byte) (id string, err error) {
	n := l.node
	if err := n.Err(); err != nil {
		return "", err
	}
	sealed := n.sealer.Seal(nil, payload, l.key)
	return n.client.Eval(ctx, appendScript, []string{l.key}, LogLength, sealed, n.Channel(), l.topic+" +").Text()
}

// Follow has apply called with each event after from, this node's own too, in order and on a
// goroutine of its own. Where events may have been lost, because the log overflowed or Redis was
// emptied, apply gets an empty id and a nil payload. stop does not wait for a call under way.
func (l *Log) Follow(from string, apply func(id string, payload []byte)) (stop func()) {
	ctx, cancel := context.WithCancel(l.node.ctx)
	f := &follower{Log: l, last: from, apply: apply}
	wake := make(chan struct{}, 1)
	unlisten := l.node.Listen(l.topic, func(string) { nudge(wake) })
	if from == FromNow && l.node.Online() {
		_ = f.skipToEnd(ctx) // failing that, catchUp does
	}
	go func() {
		defer unlisten()
		for ctx.Err() == nil {
			var retry <-chan time.Time
			if !l.node.Online() || f.catchUp(ctx) != nil {
				retry = time.After(retryEvery / 2)
			}
			select {
			case <-ctx.Done():
			case <-wake:
			case <-retry:
			}
		}
	}()
	return cancel
}

type follower struct {
	*Log
	last  string // the id of the last event applied, FromStart or FromNow
	apply func(id string, payload []byte)
}

func (f *follower) skipToEnd(ctx context.Context) error {
	newest, err := f.node.client.XRevRangeN(ctx, f.key, "+", "-", 1).Result()
	if len(newest) > 0 {
		f.last = newest[0].ID
	} else if err == nil {
		f.last = FromStart
	}
	return err
}

func (f *follower) catchUp(ctx context.Context) error {
	if f.last == FromNow {
		return f.skipToEnd(ctx)
	}
	events, lost, err := f.unseen(ctx)
	if err != nil {
		return err
	}
	if lost {
		f.apply("", nil)
	}
	for _, event := range events {
		if err := ctx.Err(); err != nil {
			return err
		}
		f.last = event.ID
		sealed, _ := event.Values["event"].(string)
		// What does not open was written under an earlier cluster key.
		if payload, err := f.node.sealer.Open([]byte(sealed), f.key); err == nil {
			f.apply(event.ID, payload)
		}
	}
	return nil
}

// unseen returns the events after the last one. While that one is still there, none was lost.
func (f *follower) unseen(ctx context.Context) (events []redis.XMessage, lost bool, err error) {
	if f.last == FromStart {
		events, err = f.node.client.XRange(ctx, f.key, "-", "+").Result()
		return events, len(events) >= LogLength, err
	}
	var onward, newest *redis.XMessageSliceCmd
	_, err = f.node.client.TxPipelined(ctx, func(pipe redis.Pipeliner) error {
		onward, newest = pipe.XRange(ctx, f.key, f.last, "+"), pipe.XRevRangeN(ctx, f.key, "+", "-", 1)
		return nil
	})
	if err != nil {
		return nil, false, err
	}
	if events = onward.Val(); len(events) > 0 && events[0].ID == f.last {
		return events[1:], false, nil
	}
	if len(events) == 0 { // Redis has gone back in time, so go back with it
		f.last = FromStart
		for _, event := range newest.Val() {
			f.last = event.ID
		}
	}
	return events, true, nil
}
