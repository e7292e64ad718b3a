package http1

import (
	"net/http"
	"strings"
)

// fields parses the field lines of a head or trailer into a header, and notes on the way what
// they say about framing and about the connection.
type fields struct {
	lenient bool // a response: see parse
	limit   int  // on the number of fields

	header   http.Header
	values   []string // spare room, which the header's value slices share
	spelling spelling
	seen     uint64 // a sketch of the names in header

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
func (f *fields) parse(lines string) error {
	for count := 0; ; count++ {
		line, rest, crlf := cutLine(lines)
		if !crlf && !f.lenient {
			return malformed("a line ends without CRLF")
		}
		if line == "" {
			return nil
		}
		if count == f.limit {
			return tooLarge("too many header fields")
		}
		if f.lenient && rest != "" && isBlank(rest[0]) {
			line, rest = unfold(line, rest)
		}
		if err := f.parseLine(line); err != nil {
			return err
		}
		lines = rest
	}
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

func (f *fields) parseLine(line string) error {
	spelled, value, hasColon := strings.Cut(line, ":")
	valid, canonical := checkName(spelled)
	value = trimBlanks(value)
	if !hasColon || !valid || hasControl(value) {
		spelled = trimBlanks(spelled)
		if !f.lenient || isWord(spelled, "Content-Length") || isWord(spelled, "Transfer-Encoding") {
			return malformed("a header field is malformed")
		}
		if valid, canonical = checkName(spelled); !hasColon || !valid {
			return nil
		}
		value = blankControls(value)
	}
	name := spelled
	if !canonical {
		name = http.CanonicalHeaderKey(spelled)
		f.spelling.note(name, spelled)
	}
	return f.add(name, value)
}

// add stores a field. As in net/http, a request's Host and any Transfer-Encoding stay out of the header.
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
	// Few names repeat, and a bit for each length and ending spares most of them the look-up.
	if mark := uint64(1) << ((uint(len(name))*5 + uint(name[len(name)-1])) % 64); f.seen&mark == 0 {
		f.seen |= mark
	} else if earlier, repeated := f.header[name]; repeated {
		f.header[name] = append(earlier, value)
		return nil
	}
	if len(f.values) == 0 {
		f.values = make([]string, 16)
	}
	f.values[0] = value
	f.header[name], f.values = f.values[:1:1], f.values[1:]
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

// announcedTrailer takes the Trailer field out of the header, and returns a map of its names that
// the end of a chunked body fills in.
func (f *fields) announcedTrailer() http.Header {
	trailer := http.Header{}
	for _, list := range f.header["Trailer"] {
		for name := range strings.SplitSeq(list, ",") {
			name = http.CanonicalHeaderKey(trimBlanks(name))
			if isToken(name) && allowedInTrailer(name) && len(trailer) < maxTrailerFields {
				trailer[name] = nil
			}
		}
	}
	delete(f.header, "Trailer")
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
