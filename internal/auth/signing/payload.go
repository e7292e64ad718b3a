package signing

import (
	"crypto/sha256"
	"encoding/base64"
	"net/url"
	"strconv"
	"strings"
)

// Skipped stands for the hash of a body that was not hashed.
const Skipped = "SKIPPED"

// Headers is what a header signature covers, as the headers spell it. Only Groups may hold a "|".
type Headers struct {
	RequestID string `json:"request_id"`
	Audience  string `json:"audience"`
	User      string `json:"user"`
	Mail      string `json:"email"`
	Name      string `json:"name"`
	Groups    string `json:"groups"`
}

func (h *Headers) appendPayload(b []byte, timestamp int64) []byte {
	b = strconv.AppendInt(b, timestamp, 10)
	return appendFields(b, h.RequestID, h.Audience, h.User, h.Mail, h.Name, h.Groups)
}

// SignHeaders returns the value of X-Hexon-Signature.
func (s *Signer) SignHeaders(timestamp int64, h *Headers) string {
	return s.sign(headerFormat(), timestamp, h.appendPayload(make([]byte, 0, 256), timestamp))
}

// A Request is what a request signature covers. Path and Query are as the target spells them.
type Request struct {
	Method   string `json:"method"`
	Host     string `json:"host"`
	Path     string `json:"path"`
	Query    string `json:"query"`
	BodyHash string `json:"body_hash"`
}

func (r *Request) appendPayload(b []byte, timestamp int64) []byte {
	b = strconv.AppendInt(append(b, "REQ|"...), timestamp, 10)
	query := Hash([]byte(canonicalQuery(r.Query)))
	return appendFields(b, r.Method, r.Host, canonicalPath(r.Path), query, r.BodyHash)
}

// SignRequest returns the value of X-Hexon-Request-Signature.
func (s *Signer) SignRequest(timestamp int64, r *Request) string {
	return s.sign(requestFormat(), timestamp, r.appendPayload(make([]byte, 0, 256), timestamp))
}

// Hash returns the hash of a body or query, as a payload spells it.
func Hash(data []byte) string {
	sum := sha256.Sum256(data)
	return base64.StdEncoding.EncodeToString(sum[:])
}

func appendFields(b []byte, fields ...string) []byte {
	for _, field := range fields {
		b = append(append(b, '|'), field...)
	}
	return b
}

// canonicalPath decodes, resolves dot segments and then merges slashes. The format fixes that
// order, which is not the router's.
func canonicalPath(raw string) string {
	var kept []string
	var last string
	for last = range strings.SplitSeq(strings.TrimPrefix(unescape(raw), "/"), "/") {
		if last == ".." {
			kept = kept[:max(len(kept)-1, 0)]
		} else if last != "." {
			kept = append(kept, last)
		}
	}
	var path strings.Builder
	for _, segment := range kept {
		if segment != "" {
			path.WriteString("/" + segment)
		}
	}
	if last == "" || last == "." || last == ".." {
		path.WriteByte('/')
	}
	return path.String()
}

// canonicalQuery sorts by key and encodes anew. [url.ParseQuery] would drop a malformed pair, which
// anybody could then add to a signed request.
func canonicalQuery(raw string) string {
	values := url.Values{}
	for pair := range strings.SplitSeq(strings.ReplaceAll(raw, "+", " "), "&") {
		if pair != "" {
			name, value, _ := strings.Cut(pair, "=")
			values.Add(unescape(name), unescape(value))
		}
	}
	return values.Encode()
}

// unescape decodes percent escapes, and leaves a "%" that begins none.
func unescape(s string) string {
	out := make([]byte, 0, len(s))
	for i := 0; i < len(s); i++ {
		if c, ok := escapeAt(s, i); ok {
			out, i = append(out, c), i+2
		} else {
			out = append(out, s[i])
		}
	}
	return string(out)
}

func escapeAt(s string, i int) (c byte, ok bool) {
	if s[i] != '%' || i+3 > len(s) {
		return 0, false
	}
	n, err := strconv.ParseUint(s[i+1:i+3], 16, 8)
	return byte(n), err == nil
}
