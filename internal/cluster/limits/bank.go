package limits

import (
	"context"
	"crypto/sha256"
	_ "embed" // for the script
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/awsutils/cwproxy/internal/policy/ratelimit"
)

//go:embed settle.lua
var settleSource string

// leaseTime is how long the lease of a node that has gone silent stays set aside.
const leaseTime = 2 * time.Second

// A bank keeps one limit's buckets in Redis. Each call of the script touches a single key.
type bank struct {
	prefix string
	name   string // of the limit
	holder string // of this node's leases
	script *redis.Script
}

func (b *bank) key(key ratelimit.Key) string {
	sum := sha256.Sum256(binary.BigEndian.AppendUint64([]byte(b.name), uint64(key)))
	return b.prefix + ":" + hex.EncodeToString(sum[:16])
}

// send books the reports in one round trip, or two if Redis lacks the script, and returns the
// answer to each.
func (b *bank) send(
	ctx context.Context, client redis.Cmdable, terms ratelimit.Terms, reports []ratelimit.Report,
) []*redis.Cmd {
	answers := make([]*redis.Cmd, len(reports))
	for _, eval := range []func(context.Context, redis.Scripter, []string, ...any) *redis.Cmd{
		b.script.EvalSha, b.script.Eval,
	} {
		pipe := client.Pipeline()
		for i, r := range reports {
			if answers[i] == nil || redis.HasErrorPrefix(answers[i].Err(), "NOSCRIPT") {
				answers[i] = eval(ctx, pipe, []string{b.key(r.Key)}, b.holder,
					terms.Interval.Nanoseconds(), terms.Burst, terms.Unleased, terms.MaxDebt,
					leaseTime.Microseconds(), r.Spent, r.Keep, r.Want, r.Used)
			}
		}
		_, _ = pipe.Exec(ctx) // each answer carries its own error
	}
	return answers
}

func statement(answer *redis.Cmd) (ratelimit.Statement, error) {
	n, err := answer.Int64Slice()
	if err != nil {
		return ratelimit.Statement{}, err
	}
	if len(n) != 3 {
		return ratelimit.Statement{}, fmt.Errorf("got %d numbers from the script, want 3", len(n))
	}
	return ratelimit.Statement{Used: float64(n[0]) / 1e6, Lease: int(n[1]), Reserved: int(n[2])}, nil
}
