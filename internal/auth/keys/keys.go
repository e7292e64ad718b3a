// Package keys derives every key that the proxy uses from the one cluster key, so that nodes which
// share it agree without talking.
package keys

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/sha256"
)

// salt carries the version of the derivation. Changing it would void all that is stored.
const salt = "cwproxy keys v1"

// Keys derives keys from a cluster key.
type Keys struct{ root []byte }

// New returns the keys of a cluster key.
func New(clusterKey string) *Keys {
	return &Keys{root: must(hkdf.Extract(sha256.New, []byte(clusterKey), []byte(salt)))}
}

// Derive returns the 32 bytes for one purpose (HKDF-SHA256, RFC 5869).
func (k *Keys) Derive(purpose string) []byte {
	return must(hkdf.Expand(sha256.New, k.root, purpose, 32))
}

// A Sealer encrypts and authenticates with AES-256-GCM.
type Sealer struct{ aead cipher.AEAD }

// Sealer returns the sealer for one purpose.
func (k *Keys) Sealer(purpose string) *Sealer {
	block := must(aes.NewCipher(k.Derive("seal " + purpose)))
	return &Sealer{aead: must(cipher.NewGCMWithRandomNonce(block))}
}

// Seal appends the encrypted plain to dst. It opens only with the same binding.
func (s *Sealer) Seal(dst, plain []byte, binding string) []byte {
	return s.aead.Seal(dst, nil, plain, []byte(binding))
}

// Open undoes Seal.
func (s *Sealer) Open(sealed []byte, binding string) ([]byte, error) {
	return s.aead.Open(nil, nil, sealed, []byte(binding))
}

// must is for calls that fail only on a wrong length, and the lengths here are constant.
func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}
