package http1

import (
	"net/http"
	"strings"

	"github.com/awsutils/cwproxy/internal/field"
)

// fields parses the field lines of a head or trailer into a list, and notes on the way what they
// say about framing and about the connection.
type fields struct {
	lenient bool // a response: see parse
	limit   int  // on the number of fields

	list     field.List
	spelling spelling

	host      string
	hosts     int
	length    int64
	lengths   int
	coding    string // the last Transfer-Encoding
	codings   int
	expect    string
	close     bool
	keepAlive bool
}

// parse reads lines, which end with a blank one. From a server, it puts up with bare line feeds,
// folded lines, blanks before a colon, control characters and lines that are no field, as long as
// none of them bears on framing.
func (f *fields) parse(lines string) (err error) {
	for count := 0; err == nil; count++ {
		if strings.HasPrefix(lines, "\r\n") || f.lenient && (lines == "" || lines[0] == '\n') {
			return nil
		}
		if count == f.limit {
			return tooLarge("too many header fields")
		}
		// Nearly every line is a plain name, a colon, printable bytes and CRLF, and one pass shows that.
		n, canonical := scanName(lines)
		end := n + printable(lines[n:])
		if n == 0 || end+2 >= len(lines) || lines[n] != ':' || lines[end:end+2] != "\r\n" ||
			isBlank(lines[end+2]) {
			lines, err = f.parseOdd(lines)
			continue
		}
		name := lines[:n]
		if !canonical {
			name = f.spelling.canonical(name)
		}
		lines, err = lines[end+2:], f.add(name, trimBlanks(lines[n+1:end]))
	}
	return err
}

// parseOdd reads any one line, and returns those that follow.
func (f *fields) parseOdd(lines string) (rest string, err error) {
	line, rest, crlf := cutLine(lines)
	if !crlf && !f.lenient {
		return "", malformed("a line ends without CRLF")
	}
	if f.lenient && rest != "" && isBlank(rest[0]) {
		line, rest = unfold(line, rest)
	}
	name, value, hasColon := strings.Cut(line, ":")
	value = trimBlanks(value)
	if !hasColon || !isToken(name) || hasControl(value) {
		name = trimBlanks(name)
		if !f.lenient || isWord(name, "Content-Length") || isWord(name, "Transfer-Encoding") {
			return "", malformed("a header field is malformed")
		}
		if !hasColon || !isToken(name) {
			return rest, nil
		}
		value = blankControls(value)
	}
	return rest, f.add(f.spelling.canonical(name), value)
}

func cutLine(s string) (line, rest string, crlf bool) {
	i := strings.IndexByte(s, '\n')
	switch {
	case i < 0:
		return s, "", false
	case i > 0 && s[i-1] == '\r':
		return s[:i-1], s[i+1:], true
	}
	return s[:i], s[i+1:], false
}

// unfold joins line with the continuation lines at the start of rest (RFC 9112 section 5.2).
func unfold(line, rest string) (joined, after string) {
	parts := []string{line}
	for rest != "" && isBlank(rest[0]) {
		line, rest, _ = cutLine(rest)
		parts = append(parts, trimBlanks(line))
	}
	return strings.Join(parts, " "), rest
}

// add stores a field. As in net/http, a request's Host and any Transfer-Encoding stay out of the list.
func (f *fields) add(name, value string) error {
	switch name {
	case "Host":
		if !f.lenient {
			f.host = value
			f.hosts++
			return nil
		}
	case "Transfer-Encoding":
		f.coding = value
		f.codings++
		return nil
	case "Content-Length":
		length, ok := parseLength(value)
		if !ok || f.lengths > 0 && (!f.lenient || length != f.length) {
			return malformed("Content-Length is invalid or repeated")
		}
		f.length = length
		if f.lengths++; f.lengths > 1 {
			return nil
		}
	case "Connection":
		f.close = f.close || listHas(value, "close")
		f.keepAlive = f.keepAlive || listHas(value, "keep-alive")
	case "Expect":
		f.expect = value
	}
	f.list = append(f.list, field.Line{Name: name, Value: value})
	return nil
}

// persistent reports whether the sender means to keep the connection (RFC 9112 section 9.3).
func (f *fields) persistent(minor int) bool { return !f.close && (minor > 0 || f.keepAlive) }

// checkCoding accepts the one transfer coding that there is any use for.
func (f *fields) checkCoding(minor int) error {
	switch {
	case minor == 0:
		return malformed("Transfer-Encoding in an HTTP/1.0 message")
	case f.codings > 1:
		return malformed("Transfer-Encoding is repeated")
	case !isWord(f.coding, "chunked"):
		return &ProtocolError{Status: http.StatusNotImplemented, Reason: "unsupported Transfer-Encoding"}
	}
	return nil
}

// announcedTrailer takes the Trailer field out of the list, and returns a map of its names that
// the end of a chunked body fills in.
func (f *fields) announcedTrailer() http.Header {
	trailer := http.Header{}
	for _, list := range f.list.AppendValues(nil, "Trailer") {
		for name := range strings.SplitSeq(list, ",") {
			name = http.CanonicalHeaderKey(trimBlanks(name))
			if isToken(name) && allowedInTrailer(name) && len(trailer) < maxTrailerFields {
				trailer[name] = nil
			}
		}
	}
	f.list.Delete("Trailer")
	return trailer
}

// allowedInTrailer keeps out the fields that frame or route a message (RFC 9110 section 6.5.1).
func allowedInTrailer(name string) bool {
	switch name {
	case "Content-Length", "Transfer-Encoding", "Trailer", "Host", "Connection":
		return false
	}
	return true
}

// parseVersion reads "HTTP/1.x". A later minor version is treated as 1.1 (RFC 9110 section 2.5).
func parseVersion(s string) (minor int, err error) {
	switch {
	case len(s) != len("HTTP/1.1") || s[:5] != "HTTP/" || s[6] != '.' || s[5]-'0' > 9 || s[7]-'0' > 9:
		return 0, malformed("the HTTP version is malformed")
	case s[5] != '1':
		return 0, &ProtocolError{
			Status: http.StatusHTTPVersionNotSupported, Reason: "unsupported HTTP version",
		}
	}
	return min(int(s[7]-'0'), 1), nil
}
