package jwt

import (
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/hmac"
	"crypto/rsa"
	"crypto/sha256"
	"crypto/sha512"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"hash"
	"os"
	"strings"

	"github.com/go-jose/go-jose/v4"

	"github.com/awsutils/cwproxy/internal/config"
)

const minRSABits = 2048

// Keys finds the keys that may have signed a token.
type Keys interface {
	// Find returns the candidates for a key id, which may be empty.
	Find(id string) ([]jose.JSONWebKey, error)
	// Version changes whenever the keys do.
	Version() uint64
}

type fixedKey []jose.JSONWebKey

func (k fixedKey) Find(string) ([]jose.JSONWebKey, error) { return k, nil }
func (fixedKey) Version() uint64                          { return 0 }

// FixedKey returns the secret or public key of settings that have no JWKS URL.
func FixedKey(settings config.JWTAuth) (Keys, error) {
	text := []byte(settings.Secret)
	if settings.Symmetric() {
		return fixedKey{{Key: secret(text)}}, nil
	}
	if settings.PublicKeyFile != "" {
		var err error
		if text, err = os.ReadFile(settings.PublicKeyFile); err != nil {
			return nil, fmt.Errorf("public_key_file: %w", err)
		}
	}
	key, err := parsePublicKey(text)
	if err != nil {
		return nil, fmt.Errorf("the JWT key: %w", err)
	}
	for _, algorithm := range settings.Algorithms {
		if !suits(key, algorithm) {
			return nil, fmt.Errorf("the JWT key cannot verify %s: set algorithm to that of the key, "+
				"and use RSA keys of at least %d bits", algorithm, minRSABits)
		}
	}
	return fixedKey{{Key: key}}, nil
}

func parsePublicKey(text []byte) (any, error) {
	switch block, _ := pem.Decode(text); {
	case block == nil:
	case block.Type == "PUBLIC KEY":
		return x509.ParsePKIXPublicKey(block.Bytes)
	case block.Type == "RSA PUBLIC KEY":
		return x509.ParsePKCS1PublicKey(block.Bytes)
	case block.Type == "CERTIFICATE":
		cert, err := x509.ParseCertificate(block.Bytes)
		if err != nil {
			return nil, err
		}
		return cert.PublicKey, nil
	}
	return nil, errors.New("want a public key or a certificate in PEM form")
}

func suits(key any, algorithm string) bool {
	switch key := key.(type) {
	case secret:
		return strings.HasPrefix(algorithm, "HS")
	case *rsa.PublicKey:
		return (strings.HasPrefix(algorithm, "RS") || strings.HasPrefix(algorithm, "PS")) && key.N.BitLen() >= minRSABits
	case *ecdsa.PublicKey:
		return algorithm == strings.Replace(fmt.Sprint("ES", key.Params().BitSize), "521", "512", 1)
	case ed25519.PublicKey:
		return algorithm == string(jose.EdDSA)
	}
	return false
}

// A secret verifies HMAC signatures. The library would refuse one that is shorter than its hash,
// which existing issuers have; the config warns of those instead.
type secret []byte

// VerifyPayload implements [jose.OpaqueVerifier].
func (s secret) VerifyPayload(payload, signature []byte, algorithm jose.SignatureAlgorithm) error {
	var newHash func() hash.Hash
	switch algorithm {
	case jose.HS256:
		newHash = sha256.New
	case jose.HS384:
		newHash = sha512.New384
	case jose.HS512:
		newHash = sha512.New
	default:
		return errSignature
	}
	mac := hmac.New(newHash, s)
	if mac.Write(payload); !hmac.Equal(mac.Sum(nil), signature) {
		return errSignature
	}
	return nil
}
