// Package coding knows HTTP's content codings: their names, which of them a client accepts, and how
// to undo them in bounded memory.
package coding

import (
	"slices"
	"strings"
)

// A Coding is a content coding.
type Coding uint8

// The codings. Unknown stands for any other, and for several applied in turn.
const (
	Identity Coding = iota
	Gzip
	Deflate
	Brotli
	Zstd
	Unknown
)

// String returns the coding's name in a header.
func (c Coding) String() string {
	return [...]string{"identity", "gzip", "deflate", "br", "zstd", "unknown"}[c]
}

// Parse returns the coding with the given name. No name is Identity.
func Parse(name string) Coding {
	switch strings.ToLower(strings.TrimSpace(name)) {
	case "", "identity":
		return Identity
	case "gzip", "x-gzip":
		return Gzip
	case "deflate":
		return Deflate
	case "br":
		return Brotli
	case "zstd":
		return Zstd
	}
	return Unknown
}

// Of returns the coding of a body, given the lines of its Content-Encoding header.
func Of(contentEncoding []string) Coding {
	switch len(contentEncoding) {
	case 0:
		return Identity
	case 1:
		return Parse(contentEncoding[0])
	}
	return Unknown
}

// Applied reports whether any line of a Content-Encoding header names something but identity.
func Applied(contentEncoding []string) bool {
	return slices.ContainsFunc(contentEncoding, func(line string) bool {
		return line != "" && !strings.EqualFold(line, "identity")
	})
}
