package pow

import (
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"encoding/hex"
	"math/bits"
	"strconv"
	"strings"
	"time"

	"github.com/awsutils/cwproxy/internal/pages"
)

// A pass is version, a ticket, a dot and a number. The ticket is the sealed time of the challenge,
// and opens only for its holder. The number is the work: hashed after the ticket's own hash, it gives
// a digest that begins with enough zero bits. So a harder route's pass also opens an easier route.
const (
	version = "1."
	maxPass = 128
	// clockSkew is how far ahead the clock of the node that set a challenge may be.
	clockSkew = time.Minute
)

func (o *Options) challenge(holder string, now time.Time) pages.Challenge {
	issued, _ := binary.Append(nil, binary.BigEndian, now.Unix()) // an int64 always encodes
	ticket := o.Sealer.Seal(nil, issued, holder)
	seed := sha256.Sum256(ticket)
	return pages.Challenge{
		Cookie: cookieName, Prefix: version + base64.RawURLEncoding.EncodeToString(ticket) + ".",
		Seed: hex.EncodeToString(seed[:]), Bits: o.Difficulty, MaxAge: int(o.TTL / time.Second),
	}
}

func (o *Options) accepts(pass, holder string, now time.Time) bool {
	pass, ok := strings.CutPrefix(pass, version)
	if !ok || len(pass) > maxPass {
		return false
	}
	encoded, digits, _ := strings.Cut(pass, ".")
	number, err := strconv.ParseUint(digits, 10, 32)
	if err != nil {
		return false
	}
	ticket, err := base64.RawURLEncoding.DecodeString(encoded)
	if err != nil || zeroBits(sha256.Sum256(ticket), uint32(number)) < o.Difficulty {
		return false
	}
	issued, err := o.Sealer.Open(ticket, holder)
	if err != nil || len(issued) != 8 {
		return false
	}
	age := now.Sub(time.Unix(int64(binary.BigEndian.Uint64(issued)), 0)) //nolint:gosec // sealed above
	return -clockSkew < age && age < o.TTL
}

func zeroBits(seed [sha256.Size]byte, number uint32) int {
	var room [sha256.Size + 4]byte
	sum := sha256.Sum256(binary.BigEndian.AppendUint32(append(room[:0], seed[:]...), number))
	return bits.LeadingZeros32(binary.BigEndian.Uint32(sum[:]))
}
