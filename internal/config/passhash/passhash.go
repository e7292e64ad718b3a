// Package passhash is the form in which a config holds a password. It writes Argon2id, and also reads
// bcrypt.
package passhash

import (
	"crypto/rand"
	"crypto/subtle"
	"encoding/base64"
	"errors"
	"fmt"
	"strings"

	"golang.org/x/crypto/argon2"
	"golang.org/x/crypto/bcrypt"
)

// The bounds on the cost of a hash that is read, and the lengths of its parts.
const (
	maxMemoryKiB   = 256 << 10
	maxPasses      = 16
	maxBcryptCost  = 16
	bcryptLength   = 60
	bcryptMaxInput = 72
	saltBytes      = 16
	keyBytes       = 32
	maxKeyBytes    = 128
)

const costFormat = "m=%d,t=%d,p=%d"

var errFormat = errors.New("want an Argon2id or bcrypt hash; make one with cwctl hash-password")

// Hashed is the hash of a password.
type Hashed struct {
	text string

	// The rest is zero for bcrypt.
	memory, passes uint32
	lanes          uint8
	salt, key      []byte
}

// Hash returns a password's hash in the PHC string format. It takes 19 MiB and two passes.
func Hash(password string) string {
	h := Hashed{memory: 19 << 10, passes: 2, lanes: 1, salt: make([]byte, saltBytes)}
	_, _ = rand.Read(h.salt) // never fails
	encode := base64.RawStdEncoding.EncodeToString
	return fmt.Sprintf("$argon2id$v=19$"+costFormat+"$%s$%s",
		h.memory, h.passes, h.lanes, encode(h.salt), encode(h.derive(password, keyBytes)))
}

// Parse reads a hash. Its errors do not quote it.
func Parse(text string) (*Hashed, error) {
	if rest, ok := strings.CutPrefix(text, "$argon2id$v=19$"); ok {
		return parseArgon2(text, strings.Split(rest, "$"))
	}
	cost, err := bcrypt.Cost([]byte(text))
	switch {
	case err != nil || len(text) != bcryptLength || !strings.HasPrefix(text, "$2"):
		return nil, errFormat
	case cost > maxBcryptCost:
		return nil, fmt.Errorf("want a bcrypt cost of at most %d", maxBcryptCost)
	}
	return &Hashed{text: text}, nil
}

func parseArgon2(text string, parts []string) (*Hashed, error) {
	if len(parts) != 3 {
		return nil, errFormat
	}
	h := &Hashed{text: text}
	var costErr, saltErr, keyErr error
	_, costErr = fmt.Sscanf(parts[0], costFormat, &h.memory, &h.passes, &h.lanes)
	h.salt, saltErr = base64.RawStdEncoding.DecodeString(parts[1])
	h.key, keyErr = base64.RawStdEncoding.DecodeString(parts[2])
	switch {
	case errors.Join(costErr, saltErr, keyErr) != nil, h.passes == 0, h.lanes == 0,
		len(h.salt) < saltBytes/2, len(h.key) < keyBytes/2, len(h.key) > maxKeyBytes:
		return nil, errFormat
	case h.memory > maxMemoryKiB || h.passes > maxPasses:
		return nil, fmt.Errorf("want an Argon2id cost of at most m=%d and t=%d", maxMemoryKiB, maxPasses)
	}
	return h, nil
}

func (h *Hashed) derive(password string, length int) []byte {
	size := uint32(length) //nolint:gosec // at most maxKeyBytes
	return argon2.IDKey([]byte(password), h.salt, h.passes, h.memory, h.lanes, size)
}

// Text returns the hash as it was written.
func (h *Hashed) Text() string { return h.text }

// Matches reports whether this is the hash of password. It takes much time and memory, so for a
// client's password go through package password, which bounds them.
func (h *Hashed) Matches(password string) bool {
	if h.key == nil { // bcrypt would ignore the end of a longer password
		return len(password) <= bcryptMaxInput && bcrypt.CompareHashAndPassword([]byte(h.text), []byte(password)) == nil
	}
	return subtle.ConstantTimeCompare(h.derive(password, len(h.key)), h.key) == 1
}
