package config

import (
	"mime"
	"reflect"
	"slices"
	"strings"
)

// DefaultCompressing is how answers are compressed on the routes that do not say.
type DefaultCompressing struct {
	// Gzip compresses answers, in gzip or any other of compression_encodings.
	Gzip bool `toml:"gzip" default:"true"`
	// Brotli lets answers be compressed with Brotli, and pages in Brotli be rewritten.
	Brotli bool `toml:"brotli_support" default:"true"`
	// Encodings are those on offer, the preferred first: "zstd", "br" or "gzip".
	Encodings []string `toml:"compression_encodings" default:"zstd,br,gzip"`
	// CompressMinBytes is the least Content-Length that is compressed.
	CompressMinBytes int64 `toml:"compression_min_size" default:"1KB" kind:"size"`
	// CompressTypes are the media types to compress, such as "text/*" or "*+json". If it is left
	// out, the usual kinds of text are.
	CompressTypes []string `toml:"compression_types"`
}

func (d *DefaultCompressing) check(c *checker) {
	if c.src.IsJSON() {
		d.Gzip = false // there each route asks for itself
	}
	checkEncodings(c, &d.Encodings)
	checkMediaPatterns(c, &d.CompressTypes)
}

// Compressing is how a route's answers are compressed.
type Compressing struct {
	// Gzip compresses answers, in gzip or any other of compression_encodings. The default is [proxy]'s.
	Gzip *bool `toml:"gzip"`
	// Brotli lets answers be compressed with Brotli, and pages in Brotli be rewritten. The default is
	// [proxy]'s.
	Brotli *bool `toml:"brotli_support"`
	// Encodings are those on offer, the preferred first. The default is [proxy]'s.
	Encodings []string `toml:"compression_encodings"`
	// CompressMinBytes is the least Content-Length that is compressed. The default is [proxy]'s.
	CompressMinBytes *int64 `toml:"compression_min_size" kind:"size"`
	// CompressTypes are the media types to compress. The default is [proxy]'s.
	CompressTypes []string `toml:"compression_types"`
}

// InheritsCompression reports whether the route leaves all of compression to the proxy's settings.
func (r *Compressing) InheritsCompression() bool { return reflect.ValueOf(r).Elem().IsZero() }

func (r *Compressing) check(c *checker) {
	checkEncodings(c, &r.Encodings)
	checkMediaPatterns(c, &r.CompressTypes)
}

func checkEncodings(c *checker, names *[]string) {
	if c.given(names) && len(*names) == 0 {
		c.fail(names, "name at least one encoding, or turn compression off")
	}
	for _, name := range *names {
		if name != "zstd" && name != "br" && name != "gzip" {
			c.fail(names, `want "zstd", "br" or "gzip", not %.40q`, name)
		}
	}
}

func checkMediaPatterns(c *checker, patterns *[]string) {
	if c.given(patterns) && len(*patterns) == 0 {
		c.fail(patterns, "name at least one type, or turn compression off")
	}
	for _, pattern := range *patterns {
		example := pattern
		if suffix, ok := strings.CutPrefix(pattern, "*+"); ok {
			example = "a/b+" + suffix
		} else if kind, ok := strings.CutSuffix(pattern, "/*"); ok {
			example = kind + "/b"
		}
		parsed, _, err := mime.ParseMediaType(example)
		if err != nil || !strings.EqualFold(parsed, example) ||
			!strings.Contains(example, "/") || strings.Contains(example, "*") {
			c.fail(patterns, `want a type such as "text/html", "text/*" or "*+json", not %.40q`, pattern)
		}
	}
}

// Compression is what holds for one route, once the defaults are filled in.
type Compression struct {
	Encodings []string // none if compression is off
	MinBytes  int64
	Types     []string
}

// BrotliFor reports whether a route may decode and encode Brotli.
func (c *Config) BrotliFor(route *Route) bool {
	if route.Brotli != nil {
		return *route.Brotli
	}
	return c.Proxy.Brotli
}

// CompressionFor returns how a route's answers are compressed.
func (c *Config) CompressionFor(route *Route) Compression {
	p := &c.Proxy
	if route.Gzip == nil && !p.Gzip || route.Gzip != nil && !*route.Gzip {
		return Compression{}
	}
	s := Compression{Encodings: p.Encodings, MinBytes: p.CompressMinBytes, Types: compressibleTypes()}
	if len(route.Encodings) > 0 {
		s.Encodings = route.Encodings
	}
	if !c.BrotliFor(route) {
		s.Encodings = slices.DeleteFunc(slices.Clone(s.Encodings), func(e string) bool { return e == "br" })
	}
	if route.CompressMinBytes != nil {
		s.MinBytes = *route.CompressMinBytes
	}
	if len(route.CompressTypes) > 0 {
		s.Types = route.CompressTypes
	} else if len(p.CompressTypes) > 0 {
		s.Types = p.CompressTypes
	}
	return s
}

func compressibleTypes() []string {
	return []string{
		"text/*", "application/json", "application/javascript", "*+json", "*+xml", "application/xml",
		"application/x-javascript", "application/x-ndjson", "application/yaml", "application/wasm",
		"font/ttf", "font/otf", "image/x-icon", "image/vnd.microsoft.icon",
	}
}

type jsonCompressing struct {
	Compression jsonCompression `json:"compression"`
}

// jsonCompression compresses a route's answers for the clients that ask.
type jsonCompression struct {
	// Enabled turns compression on.
	Enabled bool `json:"enabled"`
	// Encodings are those on offer, the preferred first: "zstd", "br" or "gzip".
	Encodings []string `json:"encodings" default:"zstd,br,gzip"`
	// MinBytes is the least Content-Length that is compressed.
	MinBytes int64 `json:"min_bytes" default:"1KB" kind:"size"`
	// Types are the media types to compress, such as "text/*" or "*+json". If it is left out, the
	// usual kinds of text are.
	Types []string `json:"types"`
}

func (j *jsonCompressing) translate(t *translation) {
	from, to := &j.Compression, &t.route.Compressing
	if t.given(from) && !t.given(&from.Enabled) {
		t.warn(from, "compression stays off until you add %s", `"enabled": true`)
	}
	if from.Enabled {
		to.Gzip = new(true)
	}
	if t.given(&from.MinBytes) {
		to.CompressMinBytes = new(from.MinBytes)
	}
	if t.given(&from.Encodings) {
		carry(t, &to.Encodings, &from.Encodings)
	}
	carry(t, &to.CompressTypes, &from.Types)
}
