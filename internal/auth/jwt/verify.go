package jwt

import (
	"errors"
	"slices"
	"time"

	"github.com/go-jose/go-jose/v4"
)

// None of these quotes the token, as they are logged.
var (
	errMalformed = errors.New("the token is not a signed JWT")
	errAlgorithm = errors.New("the token is signed with an algorithm that is not configured")
	errNoKey     = errors.New("the issuer has no key with the token's id")
	errSignature = errors.New("the token's signature is wrong")
	errNoExpiry  = errors.New("the token has no valid exp claim")
	errExpired   = errors.New("the token has expired")
	errEarly     = errors.New("the token is not valid yet")
	errIssuer    = errors.New("the token is from another issuer")
	errAudience  = errors.New("the token is for another audience")
)

// A Verifier checks tokens. It is safe for concurrent use.
type Verifier struct {
	Keys Keys
	// Algorithms are the only ones accepted, whatever a token says.
	Algorithms []jose.SignatureAlgorithm
	// Issuer, if set, must be the token's, and one of Audiences, if any, among the token's.
	Issuer    string
	Audiences []string
	// Skew is how far the issuer's clock may be off.
	Skew time.Duration
}

// Verify returns the claims of a token that is valid at now, and the time at which it stops being so.
func (v *Verifier) Verify(token string, now time.Time) (claims Claims, until time.Time, err error) {
	payload, err := v.payload(token)
	if err != nil {
		return nil, until, err
	}
	if claims, err = parseClaims(payload); err != nil {
		return nil, until, errMalformed
	}
	expires, hasExpiry := claims.time("exp")
	begins, hasBeginning := claims.time("nbf")
	until = expires.Add(v.Skew)
	accepted := func(audience string) bool { return slices.Contains(v.Audiences, audience) }
	switch {
	case !hasExpiry:
		return nil, until, errNoExpiry
	case !now.Before(until):
		return nil, until, errExpired
	case claims["nbf"] != nil && (!hasBeginning || now.Add(v.Skew).Before(begins)):
		return nil, until, errEarly
	case v.Issuer != "" && claims["iss"] != v.Issuer:
		return nil, until, errIssuer
	case len(v.Audiences) > 0 && !slices.ContainsFunc(claims.List("aud"), accepted):
		return nil, until, errAudience
	}
	return claims, until, nil
}

// payload returns what a token says, if one of the keys has signed it.
func (v *Verifier) payload(token string) ([]byte, error) {
	signed, err := jose.ParseSignedCompact(token, v.Algorithms)
	if _, other := errors.AsType[*jose.ErrUnexpectedSignatureAlgorithm](err); other {
		return nil, errAlgorithm
	} else if err != nil {
		return nil, errMalformed
	}
	header := signed.Signatures[0].Header
	keys, err := v.Keys.Find(header.KeyID)
	if err != nil {
		return nil, err
	} else if len(keys) == 0 {
		return nil, errNoKey
	}
	for _, key := range keys {
		if key.Algorithm != "" && key.Algorithm != header.Algorithm || !suits(key.Key, header.Algorithm) {
			continue
		}
		if payload, err := signed.Verify(key.Key); err == nil {
			return payload, nil
		}
	}
	return nil, errSignature
}
