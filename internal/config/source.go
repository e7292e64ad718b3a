package config

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// MaxFileBytes bounds the size of a config file.
const MaxFileBytes = 16 << 20

// A Source is the text of a config file.
type Source struct {
	// Path names the file in messages. Relative paths in the file start from its directory.
	Path string
	// Text is UTF-8 with no byte-order mark. Its lines may end in CRLF.
	Text []byte
	// Child says that the proxy runs a child command, which a file without routes then forwards to.
	Child bool

	saved encoding.Encoding // nil for plain UTF-8
}

// ReadFile reads a config file, in whichever Unicode encoding it was saved.
func ReadFile(path string) (*Source, error) {
	file, err := os.Open(path) //nolint:gosec // the operator names the file
	if err != nil {
		return nil, fmt.Errorf("cannot read the config: %w", err)
	}
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(file, MaxFileBytes+1))
	if err != nil {
		return nil, fmt.Errorf("cannot read the config: %w", err)
	}
	return NewSource(path, data)
}

// NewSource is [ReadFile] for bytes that are already at hand.
func NewSource(path string, data []byte) (*Source, error) {
	if len(data) > MaxFileBytes {
		return nil, errTooLarge(path)
	}
	src := &Source{Path: path, Text: data, saved: detectEncoding(data)}
	if src.saved != nil && src.saved != unicode.UTF8BOM {
		text, err := src.saved.NewDecoder().Bytes(data)
		if src.Text = text; err != nil || !bytes.Equal(src.Encode(text), data) {
			return nil, fmt.Errorf("%s: the file is damaged UTF-16 or UTF-32; save it as UTF-8", path)
		}
	}
	src.Text = bytes.TrimLeft(src.Text, "\ufeff")
	if !bytes.Contains(src.Text, []byte("\n")) {
		src.Text = bytes.ReplaceAll(src.Text, []byte("\r"), []byte("\n"))
	}
	return src, nil
}

func errTooLarge(path string) error {
	return fmt.Errorf("%s: the file is larger than the limit of %d MB", path, MaxFileBytes>>20)
}

// detectEncoding goes by the byte-order mark, or else by the zero byte that UTF-16 puts beside the
// ASCII character with which any config begins.
func detectEncoding(data []byte) encoding.Encoding {
	switch head := string(data[:min(len(data), 4)]); {
	case head == "\xff\xfe\x00\x00":
		return utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)
	case head == "\x00\x00\xfe\xff":
		return utf32.UTF32(utf32.BigEndian, utf32.UseBOM)
	case strings.HasPrefix(head, "\xef\xbb\xbf"):
		return unicode.UTF8BOM
	case strings.HasPrefix(head, "\xff\xfe"):
		return unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)
	case strings.HasPrefix(head, "\xfe\xff"):
		return unicode.UTF16(unicode.BigEndian, unicode.UseBOM)
	case strings.IndexByte(head, 0) == 1:
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	case strings.IndexByte(head, 0) == 0:
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	}
	return nil
}

// Encode returns UTF-8 text in the encoding that the file was saved in.
func (s *Source) Encode(text []byte) []byte {
	if s.saved != nil {
		if data, err := s.saved.NewEncoder().Bytes(text); err == nil {
			return data
		}
	}
	return text // which is read just as well
}

// IsJSON reports whether the text is JSON rather than TOML. The file's extension decides, or else
// its first character.
func (s *Source) IsJSON() bool {
	switch strings.ToLower(filepath.Ext(s.Path)) {
	case ".json", ".jsonc":
		return true
	case ".toml":
		return false
	}
	text := bytes.TrimSpace(s.Text)
	return len(text) > 0 && (text[0] == '{' || text[0] == '/')
}

// firstInvalid returns the offset of the first byte that is not UTF-8, or -1.
func firstInvalid(text []byte) int {
	for at := 0; at < len(text); {
		r, size := utf8.DecodeRune(text[at:])
		if r == utf8.RuneError && size == 1 {
			return at
		}
		at += size
	}
	return -1
}
