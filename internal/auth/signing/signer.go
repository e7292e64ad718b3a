// Package signing makes and checks the Ed25519 signatures by which a backend knows that a request
// came through the proxy. docs/signing.md gives the formats, which can never change.
package signing

import (
	"crypto/ed25519"
	"encoding/base64"
	"errors"
	"fmt"
	"log/slog"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/awsutils/cwproxy/internal/auth/keys"
	"github.com/awsutils/cwproxy/internal/telemetry/metrics"
)

// tolerance is how far, in seconds, a timestamp may be from the present.
const tolerance = 30

var (
	errMismatch = errors.New("signature mismatch")
	errStale    = errors.New("timestamp is more than 30 seconds from now")
)

// A Signer signs with the key of each window of time. Windows count from the Unix epoch, so nodes
// with one cluster key rotate together without talking.
type Signer struct {
	keys     *keys.Keys
	rotation int64                  // seconds
	recent   [4]atomic.Pointer[key] // by window: the previous, the current and the next
	newest   atomic.Int64           // the last window that has signed

	log                      *slog.Logger
	derived, rotated, signed *metrics.Counter
}

type key struct {
	window  int64
	private ed25519.PrivateKey
}

func (k *key) public() ed25519.PublicKey { return k.private.Public().(ed25519.PublicKey) }

// New returns a signer whose key changes every rotation, which is at least a minute.
func New(k *keys.Keys, rotation time.Duration, log *slog.Logger, registry *metrics.Registry) *Signer {
	count := func(name, help string) *metrics.Counter {
		return registry.Counter(name, help, "status").With("success")
	}
	return &Signer{
		keys: k, rotation: int64(rotation / time.Second), log: log,
		derived: count("proxy_key_derivation_total", "Signing keys that were derived."),
		rotated: count("proxy_key_rotation_total", "Changes of the signing key."),
		signed:  count("proxy_sign_payload_total", "Payloads that were signed."),
	}
}

// keyAt returns the key for a Unix time, which the caller has found to be near the present.
func (s *Signer) keyAt(timestamp int64) *key {
	window := timestamp / s.rotation
	slot := &s.recent[window%int64(len(s.recent))]
	k := slot.Load()
	if k == nil || k.window != window {
		seed := s.keys.Derive(fmt.Sprintf("signing v1 %d %d", s.rotation, window))
		k = &key{window, ed25519.NewKeyFromSeed(seed)}
		slot.Store(k)
		s.derived.Inc()
	}
	return k
}

// sign returns a signature in a format.
func (s *Signer) sign(f format, timestamp int64, payload []byte) string {
	k := s.keyAt(timestamp)
	if last := s.newest.Load(); k.window > last && s.newest.CompareAndSwap(last, k.window) && last != 0 {
		s.rotated.Inc()
		s.log.Debug("the signing key has changed", "event", "proxy.signing", "valid_from", k.window*s.rotation)
	}
	s.signed.Inc()
	text := f.appendPrefix(make([]byte, 0, 128), timestamp)
	return string(base64.StdEncoding.AppendEncode(text, ed25519.Sign(k.private, payload)))
}

func (s *Signer) verify(timestamp int64, payload, signature []byte) error {
	if now := time.Now().Unix(); timestamp < now-tolerance || timestamp > now+tolerance {
		return errStale
	}
	if !ed25519.Verify(s.keyAt(timestamp).public(), payload, signature) {
		return errMismatch
	}
	return nil
}

// A format spells a signature: its version, timestamp and base64, with a separator between them.
type format struct{ version, separator string }

func headerFormat() format  { return format{"v2", "."} }
func requestFormat() format { return format{"v1", "|"} }

func (f format) appendPrefix(b []byte, timestamp int64) []byte {
	b = append(append(b, f.version...), f.separator...)
	return append(strconv.AppendInt(b, timestamp, 10), f.separator...)
}
