package shadow

import (
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/awsutils/cwproxy/internal/telemetry/decode"
	"github.com/awsutils/cwproxy/internal/telemetry/shape"
)

// maxCompared bounds a body whose shape is compared, both as sent and decompressed.
const maxCompared = 256 << 10

// An answer is what is compared of a response.
type answer struct {
	status   int           // 0 if there was none
	took     time.Duration // until the head
	format   string        // "JSON", "other" or "empty"
	encoding string
	body     *tee // nil unless it is JSON

	parse sync.Once
	tree  *shape.Node
}

// watch notes a response, which may be nil, and has its body recorded as its owner reads it. The
// caller releases the answer's body.
func (c *copier) watch(res *http.Response, took time.Duration) *answer {
	a := &answer{took: took, format: "empty"}
	if res == nil {
		return a
	}
	switch a.status = res.StatusCode; {
	case res.Body == http.NoBody || res.ContentLength == 0:
	case decode.ParseMedia(res.Header.Get("Content-Type")).Format != decode.JSON:
		a.format = "other"
	default:
		a.format = "JSON"
		if res.ContentLength <= maxCompared {
			a.encoding = strings.Clone(strings.Join(res.Header["Content-Encoding"], ","))
			a.body = newTee(res.Body, res.ContentLength, nil, maxCompared, &c.group.buffered, c.maxBuffered)
			res.Body = a.body
		}
	}
	return a
}

// shape waits for the body and returns its tree, or nil if it is not whole, sound JSON.
func (a *answer) shape(g *Group, patience time.Duration) *shape.Node {
	a.parse.Do(func() {
		got := a.body.wait(g.ctx, patience)
		if len(got.data) == 0 {
			return
		}
		g.parsing.Lock()
		defer g.parsing.Unlock()
		if text, cut := g.decompressor.Decompress(got.data, a.encoding); !cut {
			a.tree, _ = shape.Parse(text, g.secrets, time.Time{})
		}
	})
	return a.tree
}

// compare sets a shadow's answer against the primary's.
func (o *original) compare(t *Target, got *answer) {
	want := o.answer
	result := outcome{primary: want.took, shadow: got.took}
	switch {
	case want.status != got.status:
		result.status = true
		result.differences = []Difference{{"status", "", statusText(want.status), statusText(got.status)}}
	case want.format != got.format && (want.format == "JSON" || got.format == "JSON"):
		result.differences = []Difference{{"type", shape.Root, want.format, got.format}}
	case want.format == "JSON":
		was, is := want.shape(o.copier.group, t.settings.Timeout), got.shape(o.copier.group, t.settings.Timeout)
		result.differences, result.unknown = differ(nil, shape.Root, was, is), was == nil || is == nil
	}
	endpoint := shape.OtherPath // for what neither knows, so that stray paths use up no rows
	if client := o.x.Request(); !result.stray(want.status) {
		endpoint = client.Method + " " + shape.Template(client.URL.EscapedPath())
	}
	t.comparison.add(endpoint, result)
}
