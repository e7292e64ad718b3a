package signing

import (
	"crypto/ed25519"
	"encoding/base64"
	"errors"
	"fmt"
	"net/http"
	"strings"
)

// A claim is the part that both kinds of question share.
type claim struct {
	Signature string `json:"signature"`
	Timestamp int64  `json:"timestamp"`
}

type field struct{ name, value string }

func (s *Signer) answerHeaders(r *http.Request) (status int, body any, err error) {
	var q struct {
		claim
		Headers
	}
	if err := readQuestion(r, &q); err != nil {
		return http.StatusBadRequest, nil, err
	}
	if err := q.require(field{"request_id", q.RequestID}, field{"audience", q.Audience}); err != nil {
		return http.StatusBadRequest, nil, err
	}
	// Otherwise the same payload could be cut into other fields.
	if strings.Contains(q.RequestID+q.Audience+q.User+q.Mail+q.Name, "|") {
		return http.StatusUnauthorized, nil, errMismatch
	}
	return s.judge(q.claim, headerFormat(), q.appendPayload(nil, q.Timestamp))
}

func (s *Signer) answerRequest(r *http.Request) (status int, body any, err error) {
	var q struct {
		claim
		Request
	}
	if err := readQuestion(r, &q); err != nil {
		return http.StatusBadRequest, nil, err
	}
	if err := q.require(field{"method", q.Method}, field{"path", q.Path}, field{"body_hash", q.BodyHash}); err != nil {
		return http.StatusBadRequest, nil, err
	}
	if strings.Contains(q.Method+q.Host+q.BodyHash, "|") {
		return http.StatusUnauthorized, nil, errMismatch
	}
	return s.judge(q.claim, requestFormat(), q.appendPayload(nil, q.Timestamp))
}

func (c claim) require(others ...field) error {
	missing := func(name string) error { return errors.New("missing required field: " + name) }
	if c.Signature == "" {
		return missing("signature")
	}
	if c.Timestamp == 0 {
		return missing("timestamp")
	}
	for _, f := range others {
		if f.value == "" {
			return missing(f.name)
		}
	}
	return nil
}

func (s *Signer) judge(c claim, f format, payload []byte) (status int, body any, err error) {
	parts := strings.Split(c.Signature, f.separator)
	signature, err := base64.StdEncoding.Strict().DecodeString(parts[len(parts)-1])
	if err != nil || len(parts) != 3 || parts[0] != f.version || len(signature) != ed25519.SignatureSize {
		return http.StatusBadRequest, nil,
			fmt.Errorf("want a signature like %s%stimestamp%[2]sbase64", f.version, f.separator)
	}
	if !strings.HasPrefix(c.Signature, string(f.appendPrefix(nil, c.Timestamp))) {
		return http.StatusUnauthorized, nil, errMismatch
	}
	if err := s.verify(c.Timestamp, payload, signature); err != nil {
		return http.StatusUnauthorized, nil, err
	}
	return http.StatusOK, verdict{Valid: true}, nil
}
