package cluster

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"time"

	"github.com/redis/go-redis/v9"
)

const (
	boardTopic = "board"
	flushEvery = 50 * time.Millisecond
)

// A batch is the changes to one node's entries or, if Whole, all that it has.
type batch struct {
	Node    string  `json:"node"`
	Whole   bool    `json:"whole,omitempty"`
	Entries []entry `json:"entries"`
}

// flushScript writes a batch to its node's hash, for those who come later, and announces it.
//
// KEYS: the hash. ARGV: channel, message, whole, lifetime, then fields and values.
const flushScript = `
if ARGV[3] == '1' then redis.call('DEL', KEYS[1]) end
for i = 5, #ARGV, 2 do
  if ARGV[i + 1] == '' then redis.call('HDEL', KEYS[1], ARGV[i])
  else redis.call('HSET', KEYS[1], ARGV[i], ARGV[i + 1]) end
end
redis.call('PEXPIRE', KEYS[1], ARGV[4] * 2)
return redis.call('PUBLISH', ARGV[1], ARGV[2])`

// flush sends this node's changes. If it fails they are not lost, since the next link sends all.
func (l *link) flush(ctx context.Context, whole bool) error {
	b := batch{Node: l.id, Whole: whole, Entries: l.own.take(whole)}
	if len(b.Entries) == 0 && !whole {
		return nil
	}
	args := []any{l.Channel(), boardTopic + " " + l.seal(b), whole, deadAfter.Milliseconds()}
	for _, e := range b.Entries {
		field, value := sha256.Sum256(append([]byte(e.Board+"\x00"), e.Key...)), ""
		if e.Value != nil {
			value = l.seal(batch{Node: l.id, Entries: []entry{e}})
		}
		args = append(args, field[:16], value)
	}
	return l.client.Eval(ctx, flushScript, []string{l.Key("board", l.id)}, args...).Err()
}

func (l *link) heardBatch(sealed string) {
	if b, ok := l.open(sealed); ok && b.Node != l.id {
		l.peers.apply(b)
	}
}

// loadPeers fetches the entries of the nodes that are new to this link, and drops those of the dead.
// Batches that were sent meanwhile are applied afterwards, so the latest value wins.
func (l *link) loadPeers(ctx context.Context, members []string) error {
	pipe, hashes, loaded := l.client.Pipeline(), map[string]*redis.StringSliceCmd{}, map[string]bool{}
	for _, node := range members {
		if loaded[node] = true; node != l.id && !l.loaded[node] {
			hashes[node] = pipe.HVals(ctx, l.Key("board", node))
		}
	}
	if _, err := pipe.Exec(ctx); err != nil {
		return err
	}
	for node, hash := range hashes {
		whole := batch{Node: node, Whole: true}
		for _, sealed := range hash.Val() {
			if b, ok := l.open(sealed); ok {
				whole.Entries = append(whole.Entries, b.Entries...)
			}
		}
		l.peers.apply(whole)
	}
	l.loaded = loaded
	l.peers.keepOnly(members)
	return nil
}

func (n *Node) seal(b batch) string {
	plain, _ := json.Marshal(b) // strings and bytes always encode
	return string(n.sealer.Seal(nil, plain, n.Key(boardTopic)))
}

func (n *Node) open(sealed string) (b batch, ok bool) {
	plain, err := n.sealer.Open([]byte(sealed), n.Key(boardTopic))
	ok = err == nil && json.Unmarshal(plain, &b) == nil
	return b, ok
}
