package rewrite

import (
	"bytes"
	"io"
	"slices"
	"strings"
)

const (
	// maxTag bounds the one thing that is ever held back. A larger tag passes as it is.
	maxTag = 256 << 10
	// step is how much is scanned between writes.
	step = 32 << 10

	spaces = " \t\r\n\f"
)

// A state is a place in the syntax of HTML, after section 13.2.5 of its standard.
type state uint8

const (
	inText    state = iota
	inComment       // <!-- here
	inBogus         // a doctype, or anything else that ends at the next ">"
	inRaw           // the text of an element such as script, in which no tag counts but its end

	// From here on, what has been read since the "<" is held back.
	afterOpen   // <
	afterBang   // <! or <!-
	inName      // <a
	inTag       // between attributes
	inKey       // <a href
	beforeValue // <a href=
	inValue     // <a href=/
	inQuotes    // <a href="
)

// A scanner finds the tags in a stream of HTML, and has a document edit them. Unlike a tokenizer
// that hands out whole tokens, it needs no room for a text, script or comment, however long.
type scanner struct {
	document
	to  io.Writer
	err error // of to

	state   state
	out     []byte // scanned, and not yet written
	held    int    // where in out the current tag begins
	spare   []byte
	quote   byte
	recent  [3]byte // the last bytes of a comment
	closer  string  // what ends the raw text, such as "</script"
	matched int     // how much of that has been seen

	oversized bool // the current tag has outgrown maxTag
	skipped   bool // some tag has
}

func (s *scanner) reset(to io.Writer, d document) {
	*s = scanner{document: d, to: to, out: s.out[:0], spare: s.spare[:0]}
}

// Write implements [io.Writer].
func (s *scanner) Write(p []byte) (int, error) {
	for piece := range slices.Chunk(p, step) {
		for len(piece) > 0 {
			piece = piece[s.scan(piece):]
		}
		if s.flush(); s.err != nil {
			return 0, s.err
		}
	}
	return len(p), nil
}

// Close writes what was held back, and what the page still lacks.
func (s *scanner) Close() error {
	if s.state == inText && s.whole {
		s.out = s.appendTail(s.appendHead(s.out))
	}
	s.state = inText
	s.flush()
	return s.err
}

func (s *scanner) flush() {
	ready := len(s.out)
	if s.state >= afterOpen && !s.oversized {
		if len(s.out)-s.held <= maxTag {
			ready = s.held
		} else {
			s.oversized, s.skipped = true, true
			name, _ := splitTag(s.out[s.held:])
			s.closer = closerOf(name)
		}
	}
	if ready > 0 && s.err == nil {
		_, s.err = s.to.Write(s.out[:ready])
	}
	s.out, s.held = s.out[:copy(s.out, s.out[ready:])], 0
}

// scan takes the start of p, and returns its length. That is 0 only if the state has changed.
func (s *scanner) scan(p []byte) int {
	switch s.state {
	case inText:
		n := s.takeThrough(p, '<', afterOpen)
		s.held = len(s.out) - 1
		return n
	case inBogus:
		return s.takeThrough(p, '>', inText)
	case inQuotes:
		return s.takeThrough(p, s.quote, inTag)
	case inComment:
		return s.scanComment(p)
	case inRaw:
		return s.scanRaw(p)
	case afterOpen, afterBang:
		return s.scanOpening(p)
	default:
		return s.scanTag(p)
	}
}

func (s *scanner) take(p []byte) int {
	s.out = append(s.out, p...)
	return len(p)
}

func (s *scanner) takeThrough(p []byte, end byte, next state) int {
	if i := bytes.IndexByte(p, end); i >= 0 {
		p, s.state = p[:i+1], next
	}
	return s.take(p)
}

func (s *scanner) scanOpening(p []byte) int {
	switch c, seen := p[0], s.out[s.held:]; {
	case s.state == afterBang && c == '-' && len(seen) == len("<!-"):
		s.state, s.recent = inComment, [3]byte{0, '-', '-'}
	case s.state == afterBang && c == '-', len(seen) == 1 && c == '!':
		s.state = afterBang
	case s.state == afterBang:
		s.state, s.whole = inBogus, s.whole || len(seen) == len("<!") && lower(c) == 'd'
		return 0
	case isLetter(c):
		s.state = inName
	case len(seen) == 1 && c == '/':
	case len(seen) > 1 || c == '?':
		s.state = inBogus
		return 0
	default:
		s.state = inText
		return 0
	}
	return s.take(p[:1])
}

func (s *scanner) scanTag(p []byte) int {
	for i, c := range p {
		switch {
		case c == '>':
			s.take(p[:i+1])
			s.endTag()
			return i + 1
		case isSpace(c):
			if s.state == inName || s.state == inValue {
				s.state = inTag
			}
		case s.state == beforeValue && (c == '"' || c == '\''):
			s.state, s.quote = inQuotes, c
			return s.take(p[:i+1])
		case s.state == beforeValue || s.state == inValue:
			s.state = inValue
		case c == '/':
			s.state = inTag
		case c == '=' && s.state == inKey:
			s.state = beforeValue
		case s.state == inTag:
			s.state = inKey
		}
	}
	return s.take(p)
}

func (s *scanner) endTag() {
	if !s.oversized {
		s.spare = append(s.spare[:0], s.out[s.held:]...)
		s.out, s.closer = s.appendTag(s.out[:s.held], s.spare)
	}
	s.state, s.oversized, s.matched = inText, false, 0
	if s.closer != "" {
		s.state = inRaw
	}
}

func (s *scanner) scanComment(p []byte) int {
	for i, c := range p {
		if c == '>' && (string(s.recent[1:]) == "--" || string(s.recent[:]) == "--!") {
			s.state = inText
			return s.take(p[:i+1])
		}
		s.recent = [3]byte{s.recent[1], s.recent[2], c}
	}
	return s.take(p)
}

func (s *scanner) scanRaw(p []byte) int {
	switch c := p[0]; {
	case s.matched == 0:
		if i := bytes.IndexByte(p, '<'); i >= 0 {
			p, s.matched = p[:i+1], 1
		}
		return s.take(p)
	case s.matched < len(s.closer) && lower(c) == s.closer[s.matched]:
		s.matched++
		return s.take(p[:1])
	case s.matched == len(s.closer) && (isSpace(c) || c == '/' || c == '>'):
		s.state = inBogus
	}
	s.matched = 0
	return 0
}

// closerOf returns the start of an element's end tag if its content is raw text, or else "".
func closerOf(name []byte) string {
	for _, closer := range [...]string{
		"</script", "</style", "</title", "</textarea", "</iframe", "</xmp", "</noembed", "</noframes",
	} {
		if is(name, closer[len("</"):]) {
			return closer
		}
	}
	return ""
}

// is compares a name with one in lower case.
func is(name []byte, want string) bool {
	return len(name) == len(want) && strings.EqualFold(string(name), want)
}

func isSpace(c byte) bool  { return c == ' ' || c == '\t' || c == '\n' || c == '\r' || c == '\f' }
func isLetter(c byte) bool { return 'a' <= lower(c) && lower(c) <= 'z' }

func lower(c byte) byte {
	if 'A' <= c && c <= 'Z' {
		return c + 'a' - 'A'
	}
	return c
}
