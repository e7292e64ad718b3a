package http1

import (
	"net/http"
	"net/url"
	"strings"

	"github.com/awsutils/cwproxy/internal/field"
)

// parseRequest fills in r from its head, but for the Header, and returns the framing of its body.
// r.URL must point to a URL to fill in. After an error r and f hold what was understood.
func parseRequest(r *http.Request, head string, f *fields) (framing, error) {
	line, rest, crlf := cutLine(head)
	method, line, _ := cut(line, ' ')
	target, version, _ := cut(line, ' ')
	if !crlf || !isToken(method) || !validTarget(target) {
		return framing{}, malformed("the request line is malformed")
	}
	r.Method, r.RequestURI = method, target
	minor, err := parseVersion(version)
	if err != nil {
		return framing{}, err
	}
	r.Proto, r.ProtoMinor = version, minor
	if !parseTarget(r.URL, method, target) {
		return framing{}, malformed("the request target is malformed")
	}
	if err := f.parse(rest); err != nil {
		return framing{}, err
	}
	if f.hosts > 1 || f.hosts == 0 && minor > 0 || !allOf(hostByte, f.host) {
		return framing{}, malformed("Host is missing, repeated or invalid")
	}
	r.Host = f.host
	if r.URL.Host != "" { // RFC 9112 section 3.2.2
		r.Host = r.URL.Host
	}
	r.Close = !f.persistent(minor)
	return frameRequest(r, f)
}

// frameRequest refuses whatever two parsers could frame differently (RFC 9112 section 6.3).
func frameRequest(r *http.Request, f *fields) (framing, error) {
	if f.codings == 0 {
		r.ContentLength = f.length
		return sized(f.length), nil
	}
	if f.lengths > 0 {
		return framing{}, malformed("both Content-Length and Transfer-Encoding")
	}
	if err := f.checkCoding(r.ProtoMinor); err != nil {
		return framing{}, err
	}
	r.ContentLength, r.TransferEncoding, r.Trailer = -1, []string{"chunked"}, f.announcedTrailer()
	return chunked(r.Trailer, false), nil
}

// parseTarget reads any of the four forms of RFC 9112 section 3.2.
func parseTarget(u *url.URL, method, target string) bool {
	switch {
	case target[0] == '/':
		path, query, hasQuery := cut(target, '?')
		*u = url.URL{Path: path, RawQuery: query, ForceQuery: hasQuery && query == ""}
		if strings.IndexByte(path, '%') < 0 {
			return true
		}
		decoded, err := url.PathUnescape(path)
		u.Path, u.RawPath = decoded, path
		return err == nil
	case target == "*":
		u.Path = target
		return method == http.MethodOptions
	case method == http.MethodConnect:
		u.Host = target
		return allOf(hostByte, target)
	}
	parsed, err := url.ParseRequestURI(target)
	if err != nil || parsed.Scheme != "http" && parsed.Scheme != "https" ||
		parsed.Host == "" || parsed.User != nil || !allOf(hostByte, parsed.Host) {
		return false
	}
	*u = *parsed
	return true
}

// appendRequestHead appends the head of r, whose body has the given length, or -1 for chunks.
// A RequestURI is sent as it is, in place of the URL.
func appendRequestHead(
	b []byte, r *http.Request, host string, lines field.List, length int64, names spelling,
) ([]byte, error) {
	target := r.RequestURI
	if target == "" {
		target = r.URL.RequestURI()
	}
	if !isToken(r.Method) || !validTarget(target) || !allOf(hostByte, host) {
		return b, ErrInvalidRequest
	}
	b = append(append(append(b, r.Method...), ' '), target...)
	b = append(append(append(b, " HTTP/1.1\r\nHost: "...), host...), "\r\n"...)

	sayLength := length > 0 ||
		r.Method == http.MethodPost || r.Method == http.MethodPut || r.Method == http.MethodPatch
	for _, line := range lines {
		switch line.Name {
		case "Content-Length":
			sayLength = true
		case "Host", "Transfer-Encoding", "Trailer":
		default:
			b = appendLine(b, names.of(line.Name), line.Value)
		}
	}
	if length < 0 {
		b = append(b, chunkedField...)
		for name := range r.Trailer {
			b = appendLine(b, "Trailer", name)
		}
	} else if sayLength {
		b = appendLength(b, length)
	}
	if r.Close {
		b = append(b, "Connection: close\r\n"...)
	}
	return append(b, "\r\n"...), nil
}
