package waf

import (
	"encoding/json"
	"io"
	"net/http"
	"slices"
	"strings"

	"github.com/awsutils/cwproxy/internal/content/coding"
	"github.com/awsutils/cwproxy/internal/content/held"
	"github.com/awsutils/cwproxy/internal/field"
)

// A format is how a body is parsed, by the name that Coraza has for it.
type format string

const (
	opaque          format = ""
	formatForm      format = "URLENCODED"
	formatMultipart format = "MULTIPART"
	formatJSON      format = "JSON"
	formatXML       format = "XML"
)

// A gap is why some of a body was not inspected. It is a metric's label.
type gap string

const (
	gapOpaque     gap = "opaque"
	gapTooLarge   gap = "too_large"
	gapCompressed gap = "compressed"
)

// A body is what the rules get to see of a request's.
type body struct {
	format format
	data   []byte
	gap    gap // empty if data is all of it
}

// formatOf matches loosely, as backends do. It leaves out the streams of messages, whose senders
// may wait for an answer before they finish.
func formatOf(media string) format {
	has := func(part string) bool { return strings.Contains(media, part) }
	begins := func(prefix string) bool { return strings.HasPrefix(media, prefix) }
	switch {
	case begins("application/x-www-form-urlencoded"):
		return formatForm
	case begins("multipart/form-data"):
		return formatMultipart
	case begins("application/grpc"), begins("application/connect+"),
		media == "application/jsonl", media == "application/json-seq":
		return opaque
	case has("/json"), has("+json"), has("/x-json"), has("-json-"):
		return formatJSON
	case has("/xml"), has("+xml") && !begins("image/"):
		return formatXML
	}
	return opaque
}

// mayHideJSON reports whether a body of no known format is worth reading: scripts send JSON as
// text/plain or with no type. It also takes in the HTTP/2 and HTTP/3 requests that most likely have
// no body, which only reading can tell.
func mayHideJSON(r *http.Request, media string, limit int64) bool {
	if r.ContentLength >= 0 {
		return r.ContentLength <= limit && (media == "" || media == "text/plain")
	}
	return r.ProtoMajor >= 2 && media == "" && slices.Contains([]string{
		http.MethodGet, http.MethodHead, http.MethodOptions, http.MethodDelete,
	}, r.Method)
}

// readBody reads what can be inspected, and returns a request that still has the whole body. It
// takes memory as bytes arrive, and never on the word of Content-Length.
func readBody(r *http.Request, limit int64) (body, *http.Request, error) {
	if r.ContentLength == 0 || r.Method == http.MethodConnect {
		return body{}, r, nil
	}
	media := field.MediaType(r.Header.Get("Content-Type"))
	b := body{format: formatOf(media)}
	switch {
	case b.format == opaque && !mayHideJSON(r, media, limit):
		return body{gap: gapOpaque}, r, nil
	case b.format != opaque && coding.Applied(r.Header["Content-Encoding"]):
		return body{gap: gapCompressed}, r, nil
	}
	data, err := io.ReadAll(io.LimitReader(r.Body, limit+1))
	if err != nil {
		return body{}, r, err
	}
	whole := int64(len(data)) <= limit
	switch b.data = data; {
	case len(data) == 0:
		b = body{}
	case b.format == opaque && whole && json.Valid(data):
		b.format = formatJSON
	case b.format == opaque:
		b = body{gap: gapOpaque}
	case !whole:
		b.data, b.gap = data[:limit], gapTooLarge
	}
	return b, withBody(r, data, whole), nil
}

// withBody returns a copy of r whose body begins again with the bytes that have been read.
func withBody(r *http.Request, read []byte, whole bool) *http.Request {
	switch {
	case !whole:
		return held.Request(r, held.Body(read, r.Body))
	case len(read) > 0:
		return held.Request(r, held.Body(read, http.NoBody))
	case len(r.Trailer) > 0:
		return held.Request(r, r.Body)
	}
	return held.Request(r, http.NoBody)
}
