package provider

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"encoding/base64"
	"encoding/json"
	"strconv"

	"github.com/go-jose/go-jose/v4"

	"github.com/awsutils/cwproxy/internal/auth/keys"
)

// The "typ" of a token that says who somebody is, and of one that says that they have left.
const (
	identityType = "JWT"
	logoutType   = "logout+jwt"
)

// A signer holds the provider's key. It is derived from the cluster key, so that all nodes agree.
type signer struct {
	private, public jose.JSONWebKey
}

func newSigner(k *keys.Keys) (*signer, error) {
	var key *ecdsa.PrivateKey
	for try := 0; key == nil; try++ { // about one value in four billion is outside the curve's order
		key, _ = ecdsa.ParseRawPrivateKey(elliptic.P256(), k.Derive("oidc signing key "+strconv.Itoa(try)))
	}
	private := jose.JSONWebKey{Key: key, Algorithm: string(jose.ES256), Use: "sig"}
	thumbprint, err := private.Thumbprint(crypto.SHA256)
	private.KeyID = base64.RawURLEncoding.EncodeToString(thumbprint)
	return &signer{private: private, public: private.Public()}, err
}

// Sign returns a JWT with the given claims, which the keys at /oidc/cert verify.
func (s *signer) Sign(claims any) (string, error) { return s.signAs(identityType, claims) }

func (s *signer) signAs(typ jose.ContentType, claims any) (string, error) {
	payload, err := json.Marshal(claims)
	if err != nil {
		return "", err
	}
	with, err := jose.NewSigner(jose.SigningKey{Algorithm: jose.ES256, Key: s.private},
		new(jose.SignerOptions).WithType(typ))
	if err != nil {
		return "", err
	}
	signed, err := with.Sign(payload)
	if err != nil {
		return "", err
	}
	return signed.CompactSerialize()
}

// Verify decodes the claims of an ID token, or of a token from Sign, and checks none of them.
// Anything else, a logout token included, is [ErrInvalid].
func (s *signer) Verify(token string, into any) error {
	signed, err := jose.ParseSignedCompact(token, []jose.SignatureAlgorithm{jose.ES256})
	if err != nil {
		return ErrInvalid
	}
	payload, err := signed.Verify(s.public)
	if err != nil || signed.Signatures[0].Protected.ExtraHeaders[jose.HeaderType] != identityType {
		return ErrInvalid
	}
	return json.Unmarshal(payload, into)
}
