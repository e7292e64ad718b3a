package cache

import (
	"bufio"
	"io"
	"net/http"
	"strings"

	"github.com/awsutils/cwproxy/internal/exchange"
)

// settleBody finds out whether an HTTP/3 request has a body, which its head does not say.
func settleBody(r *http.Request) *http.Request {
	if r.ContentLength >= 0 || r.ProtoMajor < 3 || r.Header["Expect"] != nil {
		return r
	}
	body, settled := bufio.NewReaderSize(r.Body, 1), *r
	if _, err := body.Peek(1); err == io.EOF {
		settled.Body, settled.ContentLength = http.NoBody, 0
	} else {
		settled.Body = io.NopCloser(body)
	}
	return &settled
}

// bypasses reports whether a GET or HEAD asks for something that its key does not tell.
func bypasses(r *http.Request) bool {
	if r.ContentLength != 0 {
		return true
	}
	for name, values := range r.Header {
		switch name {
		case "Upgrade", "If-Match", "If-Unmodified-Since", "X-Original-Url", "X-Rewrite-Url",
			"X-Http-Method-Override", "X-Http-Method", "X-Method-Override":
			return true
		case "Connection": // a header named here is in the key, but never reaches the backend
			for option := range items(values) {
				if !strings.EqualFold(option, "keep-alive") && !strings.EqualFold(option, "close") {
					return true
				}
			}
		}
	}
	return false
}

func isConditional(h http.Header) bool {
	return h["If-None-Match"] != nil || h["If-Modified-Since"] != nil
}

// asksForWhole reports whether forwarding r is likely to bring an answer that others can use.
func asksForWhole(r *http.Request, stale *entry) bool {
	return r.Method == http.MethodGet && r.Header["Range"] == nil &&
		(stale != nil || !isConditional(r.Header))
}

// bypassed marks the answer to a request that went round the cache.
type bypassed struct{}

func (bypassed) EditHeader(_ *exchange.Exchange, _ int, header http.Header) {
	addStatus(header, []string{member + "; fwd=bypass"})
}
