package decode

import (
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// A Format is a syntax that bodies are parsed in.
type Format uint8

// The formats.
const (
	Other Format = iota
	JSON
	Form
	XML
)

// A Media is what a Content-Type header says of a body.
type Media struct {
	Format  Format
	charset string
}

// ParseMedia reads a Content-Type header, however loosely it is written.
func ParseMedia(contentType string) Media {
	if contentType == "application/json" {
		return Media{Format: JSON}
	}
	var m Media
	name, params, _ := strings.Cut(contentType, ";")
	name, _, _ = strings.Cut(name, ",")
	switch name = strings.ToLower(strings.TrimSpace(name)); {
	case name == "application/json" || strings.HasSuffix(name, "+json"):
		m.Format = JSON
	case name == "application/x-www-form-urlencoded":
		m.Format = Form
	case name == "application/xml" || name == "text/xml" || strings.HasSuffix(name, "+xml"):
		m.Format = XML
	}
	for param := range strings.SplitSeq(params, ";") {
		key, value, _ := strings.Cut(param, "=")
		if strings.EqualFold(strings.TrimSpace(key), "charset") {
			m.charset = strings.Trim(value, "\"' \t")
		}
	}
	return m
}

// Text returns body in UTF-8. The charset is taken from a byte order mark, the zero bytes of wide
// text, the header or the XML declaration, in that order. Without any, body is left as it is.
func (m Media) Text(body string) string {
	if rest, ok := strings.CutPrefix(body, "\uFEFF"); ok {
		return rest
	}
	if wide := m.wideCharset(body); wide != nil {
		return convert(body, wide)
	}
	if m.charset == "" && m.Format == XML {
		m.charset = declaredCharset(body)
	}
	return convert(body, named(m.charset))
}

// Escaped reports whether body is a form whose charset applies to the bytes behind its percent
// escapes. [Media.Text] cannot reach those: pass each unescaped name and value to [Media.Field].
func (m Media) Escaped(body string) bool {
	return m.Format == Form && m.charset != "" && !isUnicode(m.charset) &&
		!strings.ContainsFunc(body, func(r rune) bool { return r == 0 || r >= utf8.RuneSelf })
}

// Field returns an unescaped name or value of a form in UTF-8.
func (m Media) Field(unescaped string) string { return convert(unescaped, named(m.charset)) }

// wideCharset recognizes UTF-16 and UTF-32.
func (m Media) wideCharset(body string) encoding.Encoding {
	if len(body) < 4 {
		return nil
	}
	text := m.Format != Other || m.charset != "" // otherwise zeros may be binary data
	switch {
	case body[:4] == "\xff\xfe\x00\x00", text && body[1:4] == "\x00\x00\x00":
		return utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)
	case body[:4] == "\x00\x00\xfe\xff", text && body[:3] == "\x00\x00\x00":
		return utf32.UTF32(utf32.BigEndian, utf32.UseBOM)
	case body[:2] == "\xff\xfe", text && body[1] == 0:
		return unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)
	case body[:2] == "\xfe\xff", text && body[0] == 0:
		return unicode.UTF16(unicode.BigEndian, unicode.UseBOM)
	}
	return nil
}

// declaredCharset returns the encoding that an XML declaration names. UTF-16 is disregarded: a
// declaration that can be read byte by byte is not in it.
func declaredCharset(body string) string {
	if !strings.HasPrefix(body, "<?xml") {
		return ""
	}
	declaration, _, _ := strings.Cut(body, "?>")
	_, name, _ := strings.Cut(declaration, "encoding")
	name = strings.TrimLeft(name, "=\"' \t\r\n")
	if end := strings.IndexAny(name, `"'`); end >= 0 && !isUnicode(name) {
		return name[:end]
	}
	return ""
}

func isUnicode(charset string) bool {
	return len(charset) >= 3 && strings.EqualFold(charset[:3], "utf")
}

// named returns the charset of that name, or nil for UTF-8 and for one that cannot be read.
func named(name string) encoding.Encoding {
	if name == "" || strings.EqualFold(name, "utf-8") {
		return nil
	}
	charset, err := htmlindex.Get(name)
	if err != nil || charset == encoding.Replacement {
		return nil
	}
	return charset
}

func convert(text string, charset encoding.Encoding) string {
	if charset == nil {
		return text
	}
	if converted, err := charset.NewDecoder().String(text); err == nil {
		return converted
	}
	return text
}
