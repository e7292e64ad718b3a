package jwt

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/exchange"
)

const shared = "0123456789abcdef0123456789abcdef0123456789abcdef0123456789abcdef"

func sign(tb testing.TB, algorithm string, key any, claims string) string {
	tb.Helper()
	signer, err := jose.NewSigner(jose.SigningKey{Algorithm: jose.SignatureAlgorithm(algorithm), Key: key}, nil)
	if err != nil {
		tb.Fatal(err)
	}
	signed, _ := signer.Sign([]byte(claims))
	token, _ := signed.CompactSerialize()
	return token
}

func sharedVerifier() Verifier {
	return Verifier{Keys: fixedKey{{Key: secret(shared)}}, Algorithms: []jose.SignatureAlgorithm{jose.HS256}}
}

func TestEachAlgorithmVerifiesOnlyItself(t *testing.T) {
	rsaKey, _ := rsa.GenerateKey(rand.Reader, minRSABits)
	ecKey, _ := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	_, edKey, _ := ed25519.GenerateKey(nil)
	signers := map[string]any{
		"HS256": []byte(shared), "HS384": []byte(shared), "HS512": []byte(shared),
		"RS256": rsaKey, "PS256": rsaKey, "ES256": ecKey, "EdDSA": edKey,
	}
	for algorithm, key := range signers {
		settings := config.JWTAuth{Secret: shared, Algorithms: []string{algorithm}}
		if private, ok := key.(crypto.Signer); ok {
			der, _ := x509.MarshalPKIXPublicKey(private.Public())
			settings.Secret = string(pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: der}))
		}
		keys, err := FixedKey(settings)
		if err != nil {
			t.Fatal(algorithm, err)
		}
		for other, key := range signers {
			_, _, err := New(settings, keys).verifier.Verify(sign(t, other, key, `{"exp":9}`), time.Unix(1, 0))
			if other == algorithm && err != nil || other != algorithm && !errors.Is(err, errAlgorithm) {
				t.Errorf("%s where %s is set: %v", other, algorithm, err)
			}
		}
	}
}

func TestClaimsAreChecked(t *testing.T) {
	v := sharedVerifier()
	v.Issuer, v.Audiences, v.Skew = "i", []string{"a"}, time.Minute
	for claims, want := range map[string]error{
		`{"iss":"i","aud":"a","exp":941.5,"nbf":1060}`: nil,
		`{"iss":"i","aud":["b","a"],"exp":1e30}`:       nil,
		`{"iss":"i","aud":"a","exp":940}`:              errExpired,
		`{"iss":"i","aud":"a","exp":"2000"}`:           errNoExpiry,
		`{"iss":"i","aud":"a","exp":2000,"nbf":1061}`:  errEarly,
		`{"iss":"i","aud":"a","exp":2000,"nbf":"1"}`:   errEarly,
		`{"iss":["i"],"aud":"a","exp":2000}`:           errIssuer,
		`{"iss":"i","exp":2000}`:                       errAudience,
		`null`:                                         errNoExpiry,
		`[]`:                                           errMalformed,
	} {
		if _, _, err := v.Verify(sign(t, "HS256", []byte(shared), claims), time.Unix(1000, 0)); !errors.Is(err, want) {
			t.Errorf("%s: %v, want %v", claims, err, want)
		}
	}
}

type rotatingKeys struct {
	fixedKey
	version uint64
}

func (k *rotatingKeys) Version() uint64 { return k.version }

func TestARememberedTokenEndsWithItsExpiryOrItsKey(t *testing.T) {
	keys := &rotatingKeys{fixedKey: fixedKey{{Key: secret(shared)}}}
	m := New(config.JWTAuth{Algorithms: []string{"HS256"}}, keys)
	r := &http.Request{Header: http.Header{"Authorization": {"bearer " + sign(t, "HS256", []byte(shared), `{"exp":9}`)}}}
	admits := func(second int64) bool {
		grant, _ := m.Authenticate(&exchange.Exchange{Start: time.Unix(second, 0)}, r)
		return grant != nil
	}
	if !admits(1) || admits(9) {
		t.Error("the token must be admitted until it expires, and no longer")
	}
	if keys.fixedKey = nil; !admits(2) {
		t.Error("the token was not remembered")
	}
	if keys.version++; admits(2) {
		t.Error("the token outlived its key")
	}
}

func FuzzOnlyTheSignedTokenPasses(f *testing.F) {
	good := sign(f, "HS256", []byte(shared), `{"exp":9}`)
	for _, seed := range []string{good, "", "..", "eyJhbGciOiJub25lIn0." + strings.Split(good, ".")[1] + "."} {
		f.Add(seed)
	}
	v := sharedVerifier()
	f.Fuzz(func(t *testing.T, token string) {
		if claims, _, err := v.Verify(token, time.Unix(1, 0)); err == nil && (len(claims) != 1 || claims.Text("exp") != "9") {
			t.Errorf("accepted %q", token)
		}
	})
}

func TestALogoutTokenAdmitsNobody(t *testing.T) {
	m := New(config.JWTAuth{Algorithms: []string{"HS256"}}, fixedKey{{Key: secret(shared)}})
	for events, admits := range map[string]bool{
		`{"http://schemas.openid.net/event/backchannel-logout":{}}`: false, `["concert"]`: true,
	} {
		token := sign(t, "HS256", []byte(shared), `{"exp":9,"sub":"al","events":`+events+`}`)
		r := &http.Request{Header: http.Header{"Authorization": {"Bearer " + token}}}
		if grant, _ := m.Authenticate(&exchange.Exchange{Start: time.Unix(1, 0)}, r); (grant != nil) != admits {
			t.Errorf("with the events %s, got %v", events, grant)
		}
	}
}
