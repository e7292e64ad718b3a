package config

import (
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
)

// Fingerprint returns a short text that is the same for equal settings, and differs for others. It
// makes the keys by which state outlives a generation.
func Fingerprint(settings ...any) string {
	sum := sha256.New()
	if err := json.NewEncoder(sum).Encode(settings); err != nil {
		panic("config: a setting has no fingerprint: " + err.Error())
	}
	return hex.EncodeToString(sum.Sum(nil)[:16])
}
