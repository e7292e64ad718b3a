package vouch

import (
	"io"
	"log/slog"
	"net/http"
	"strings"
	"time"

	"github.com/awsutils/cwproxy/internal/auth/signing"
	"github.com/awsutils/cwproxy/internal/content/held"
	"github.com/awsutils/cwproxy/internal/exchange"
	"github.com/awsutils/cwproxy/internal/forward"
	"github.com/awsutils/cwproxy/internal/route"
)

// signRequest signs the request as the backend will get it, and returns the one to pass on.
func (v *voucher) signRequest(x *exchange.Exchange, r *http.Request) (_ *http.Request, err error) {
	target := route.Target(r)
	if v.rewrite != nil {
		if target, err = v.rewrite.Apply(target); err != nil {
			return nil, err
		}
	}
	signed := signing.Request{Method: r.Method, Host: r.Host}
	signed.Path, signed.Query, _ = strings.Cut(target, "?")
	if r, signed.BodyHash, err = v.hashBody(r); err != nil {
		v.requests.failed.Inc()
		v.notices.Log(slog.LevelWarn, "body", "a body could not be read for signing",
			slog.String("event", "proxy.request_signing"), slog.String("app", v.Route.Name), slog.Any("error", err))
		return nil, forward.BodyFailure(err)
	}
	now := time.Now()
	// Host may become that of a backend which is not chosen yet, so the signed one goes beside it.
	x.Vouch("X-Forwarded-Host", r.Host)
	x.Vouch("X-Hexon-Request-Signature", v.Signer.SignRequest(now.Unix(), &signed))
	v.requests.done(now)
	return r, nil
}

// hashBody reads a body within the limit, and returns a request that has it again.
func (v *voucher) hashBody(r *http.Request) (_ *http.Request, hash string, err error) {
	limit := v.Route.SignRequestMaxBody
	if most := v.Route.MaxBodyBytes; most > 0 {
		limit = min(limit, most) // the forwarder refuses the rest
	}
	switch {
	case limit == 0 || r.ContentLength > limit:
		return r, signing.Skipped, nil
	case r.ContentLength == 0:
		return r, signing.Hash(nil), nil
	case r.ContentLength < 0 && strings.HasPrefix(r.Header.Get("Content-Type"), "application/grpc"):
		return r, signing.Skipped, nil // the client may await an answer before it ends its stream
	}
	read, err := io.ReadAll(io.LimitReader(r.Body, limit+1))
	if err != nil {
		return nil, "", err
	}
	hash, rest := signing.Skipped, r.Body
	if int64(len(read)) <= limit {
		hash, rest = signing.Hash(read), http.NoBody
	}
	again := r.WithContext(r.Context())
	again.Body = held.Body(read, rest)
	return again, hash, nil
}
