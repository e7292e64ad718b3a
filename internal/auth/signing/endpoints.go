package signing

import (
	"encoding/json"
	"errors"
	"io"
	"log/slog"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/awsutils/cwproxy/internal/exchange"
	"github.com/awsutils/cwproxy/internal/telemetry/metrics"
	"github.com/awsutils/cwproxy/internal/telemetry/notice"
)

// maxQuestion bounds the body of a call to verify.
const maxQuestion = 256 << 10

// An endpoint is one of the /.well-known paths.
type endpoint struct {
	method, event string
	// answer returns a status, with what to send or else why not.
	answer   func(*Signer, *http.Request) (status int, body any, err error)
	total    *metrics.Counter
	duration *metrics.Latency

	signer  *Signer
	notices *notice.Limiter
}

type verdict struct {
	Valid bool   `json:"valid"`
	Error string `json:"error,omitempty"`
}

// Endpoints returns the stage that gives out public keys and verifies signatures. With a nil
// signer it answers that signing is off.
func Endpoints(s *Signer, log *slog.Logger, registry *metrics.Registry) exchange.Stage {
	notices := notice.NewLimiter(log, time.Minute)
	complete := func(e endpoint, metric, what string) *endpoint {
		e.signer, e.notices = s, notices
		e.total = registry.Counter(metric+"_total", "Calls for "+what+".", "status")
		e.duration = registry.Latency(metric+"_duration", "Time taken by calls for "+what+".")
		return &e
	}
	key := complete(endpoint{method: http.MethodGet, event: "proxy.signing_key", answer: (*Signer).answerKey},
		"proxy_key_request", "a public key")
	byName := map[string]*endpoint{
		"header-signing.key": key, "request-signing.key": key,
		"header-signing.verify": complete(
			endpoint{method: http.MethodPost, event: "proxy.signature_verify", answer: (*Signer).answerHeaders},
			"proxy_signature_verify", "the check of a header signature"),
		"request-signing.verify": complete(
			endpoint{method: http.MethodPost, event: "proxy.request_signature_verify", answer: (*Signer).answerRequest},
			"proxy_request_signature_verify", "the check of a request signature"),
	}
	return func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if name, ok := strings.CutPrefix(r.URL.Path, "/.well-known/"); ok && byName[name] != nil {
				byName[name].ServeHTTP(w, r)
			} else {
				next.ServeHTTP(w, r)
			}
		})
	}
}

func (e *endpoint) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	start := time.Now()
	status, body, err := e.decide(w, r)
	if err != nil {
		body = verdict{Error: err.Error()}
		e.notices.Log(slog.LevelWarn, e.event, "a call to a signing endpoint failed",
			slog.String("event", e.event), slog.Int("status", status), slog.String("error", err.Error()))
	}
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Cache-Control", "no-store")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body) // a caller that has left needs no answer
	e.total.With(outcome(status)).Inc()
	e.duration.Observe(time.Since(start))
}

func (e *endpoint) decide(w http.ResponseWriter, r *http.Request) (status int, body any, err error) {
	if r.Method != e.method && (r.Method != http.MethodHead || e.method != http.MethodGet) {
		w.Header().Set("Allow", e.method)
		return http.StatusMethodNotAllowed, nil, errors.New("use " + e.method)
	}
	if e.signer == nil {
		return http.StatusServiceUnavailable, nil, errors.New("signing not enabled")
	}
	return e.answer(e.signer, r)
}

func outcome(status int) string {
	switch status {
	case http.StatusOK:
		return "success"
	case http.StatusUnauthorized:
		return "invalid"
	case http.StatusServiceUnavailable:
		return "disabled"
	}
	return "bad_request"
}

type publicKey struct {
	Key   []byte `json:"public_key"`
	From  int64  `json:"valid_from"`
	Until int64  `json:"valid_until"`
}

// answerKey gives the current key or the one before, and the next only when another node's clock
// may have reached it.
func (s *Signer) answerKey(r *http.Request) (status int, body any, err error) {
	now := time.Now().Unix()
	at := now
	if query := r.URL.Query(); query.Has("t") {
		if at, err = strconv.ParseInt(query.Get("t"), 10, 64); err != nil {
			return http.StatusBadRequest, nil, errors.New("t must be a time in Unix seconds")
		}
	}
	if at > now+tolerance || at/s.rotation < now/s.rotation-1 {
		return http.StatusBadRequest, nil, errors.New("t is in the future, or before the previous key")
	}
	k := s.keyAt(at)
	return http.StatusOK, publicKey{k.public(), k.window * s.rotation, (k.window + 1) * s.rotation}, nil
}

func readQuestion(r *http.Request, into any) error {
	text, err := io.ReadAll(io.LimitReader(r.Body, maxQuestion+1))
	if err != nil || len(text) > maxQuestion || json.Unmarshal(text, into) != nil {
		return errors.New("want a JSON object of at most 256 KiB, with a numeric timestamp and otherwise strings")
	}
	return nil
}
