//go:build linux

package e2e

import (
	"bytes"
	"fmt"
	"io"
	"strings"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"

	h "github.com/awsutils/cwproxy/e2e/harness"
)

func messageRoutes() map[string]string {
	return map[string]string{
		"small":   "max_bytes = '256KB'\nmax_response_bytes = '256KB'",
		"h2c":     "service = 'H2C'",
		"fastcgi": "service = 'FCGI'\nfcgi_script_root = '/srv'",
	}
}

// stretched pads a text at its "*" to n bytes.
func stretched(text string, n int) string {
	return strings.Replace(text, "*", padding(n-len(text)+1), 1)
}

func fieldLines(n int) (lines []string) {
	for i := range n {
		lines = append(lines, fmt.Sprintf("Pad-%d: x", i))
	}
	return lines
}

func http1Bounds() []bound {
	chunks := h.Ask("PUT", "/", h.Chunked)
	return []bound{
		{name: "head bytes", limit: 64 * kib, past: "431", try: func(r rig, n int) string {
			return r.raw(stretched(h.Get("/", "Pad-0: *"), n))
		}},
		{name: "head bytes in the target", limit: 64 * kib, past: "431", try: func(r rig, n int) string {
			return r.raw(stretched(h.Get("/*"), n))
		}},
		{name: "head fields", limit: 200, past: "431", try: func(r rig, n int) string {
			return r.raw(h.Get("/", fieldLines(n-1)...))
		}},
		{name: "chunk line", limit: 4 * kib, slack: 1, past: "400", try: func(r rig, n int) string {
			return r.raw(chunks + h.Chunk(padding(8*kib)) + stretched("1;x=*\r\n", n) + "a\r\n" + h.LastChunk())
		}},
	}
}

// nativeBounds are those that net/http does not share.
func nativeBounds() []bound {
	return []bound{
		trailerBytes(64*kib, 0),
		{name: "trailer fields", limit: 200, past: "400", try: func(r rig, n int) string {
			return r.raw(h.Ask("PUT", "/", h.Chunked) + h.Chunk("a") + h.LastChunk(fieldLines(n)...))
		}},
		{name: "interim answers", limit: 31, grace: 1, past: "502", try: func(r rig, n int) string {
			return r.get("/?hints=%d", n)
		}},
		answerHeadFields("/"),
	}
}

func trailerBytes(limit, slack int) bound {
	return bound{name: "trailer bytes", limit: limit, slack: slack, past: "400", try: func(r rig, n int) string {
		return r.raw(h.Ask("PUT", "/h2c", h.Chunked) + h.Chunk("a") + "0\r\n" + stretched("Pad-0: *\r\n\r\n", n))
	}}
}

// The slack of these two is for the fields that the backend adds.
func answerHeadBytes(path string) bound {
	return bound{name: "answer head bytes at " + path, limit: 256 * kib, slack: kib, past: "502",
		try: func(r rig, n int) string { return r.answerHead(path, 8, n) }}
}

func answerHeadFields(path string) bound {
	return bound{name: "answer head fields at " + path, limit: 1000, slack: 5, past: "502",
		try: func(r rig, n int) string { return r.answerHead(path, n, n) }}
}

func (r rig) answerHead(path string, fields, size int) string {
	outcome, header, _ := r.send(trial{target: fmt.Sprintf("%s?fields=%d&pad=%d", path, fields, size)})
	got, _ := receipt(strings.NewReader(""), &header)
	return unless(outcome, got != fmt.Sprint("0 0 ", fields, size), "only "+got)
}

func bodyBounds() []bound {
	return []bound{
		{name: "body", limit: 256 * kib, past: "413", try: func(r rig, n int) string {
			return r.outcome(trial{target: "/small", body: padding(n)})
		}},
		{name: "body of unknown length", limit: 256 * kib, past: "413", try: func(r rig, n int) string {
			return r.outcome(trial{target: "/small", body: padding(n), chunked: true})
		}},
		{name: "answer", limit: 256 * kib, past: "502", try: func(r rig, n int) string {
			return r.get("/small?sized&size=%d", n)
		}},
		{name: "answer of unknown length", limit: 256 * kib, past: "cut or no answer",
			try: func(r rig, n int) string { return r.get("/small?size=%d", n) }},
	}
}

func http3Bounds() []bound {
	return []bound{
		{name: "head bytes", limit: 64 * kib, slack: kib, past: "431", try: func(r rig, n int) string {
			return r.outcome(trial{target: "/", header: padFields(8, n)})
		}},
		{name: "head fields", limit: 200, slack: 2, past: "431", try: func(r rig, n int) string {
			return r.outcome(trial{target: "/", header: padFields(n, n)})
		}},
	}
}

func http2Bounds() []bound {
	return []bound{
		{name: "head bytes", limit: 64 * kib, slack: kib, past: "431 or closed",
			try: func(r rig, n int) string { return r.overHTTP2(1, "/", 8, n) }},
		{name: "head fields", limit: 200, slack: 1, past: "431 or closed",
			try: func(r rig, n int) string { return r.overHTTP2(1, "/", n, n) }},
		{name: "streams", limit: 250, past: "refused",
			try: func(r rig, n int) string { return r.overHTTP2(n, "/h2c?hold&flush", 0, 0) }},
	}
}

// overHTTP2 opens streams in bare frames, as a library would keep to the limits that it is told.
func (r rig) overHTTP2(streams int, target string, fields, size int) string {
	r.app.gate.Lock()
	defer r.app.gate.Unlock()
	conn := r.Dial()
	defer conn.Close()
	request := getInFrames(streams, target, fields, size)
	go func() { _, _ = conn.Write(request) }()
	in := http2.NewFramer(io.Discard, conn)
	in.ReadMetaHeaders = hpack.NewDecoder(4096, nil)
	served, refused := 0, 0
	for served+refused < streams {
		switch frame, _ := in.ReadFrame(); frame := frame.(type) {
		case nil, *http2.GoAwayFrame:
			return "closed"
		case *http2.RSTStreamFrame:
			refused++
		case *http2.MetaHeadersFrame:
			if status := frame.PseudoValue("status"); status != "200" {
				return status
			}
			served++
		}
	}
	if refused > 0 && served == 250 {
		return "refused"
	}
	return kept(served, streams)
}

func getInFrames(streams int, target string, fields, size int) []byte {
	var block bytes.Buffer
	encoder := hpack.NewEncoder(&block)
	add := func(name, value string) {
		_ = encoder.WriteField(hpack.HeaderField{Name: name, Value: value, Sensitive: true})
	}
	add(":method", "GET")
	add(":scheme", "http")
	add(":authority", "app.test")
	add(":path", target)
	for name, values := range padFields(fields, size) {
		add(strings.ToLower(name), values[0])
	}
	wire := bytes.NewBufferString(http2.ClientPreface)
	out := http2.NewFramer(wire, nil)
	_ = out.WriteSettings()
	for i := range streams {
		id, rest := uint32(2*i+1), bytes.NewBuffer(block.Bytes())
		first := rest.Next(16 * kib)
		_ = out.WriteHeaders(http2.HeadersFrameParam{
			StreamID: id, BlockFragment: first, EndStream: true, EndHeaders: rest.Len() == 0,
		})
		for rest.Len() > 0 {
			next := rest.Next(16 * kib)
			_ = out.WriteContinuation(id, rest.Len() == 0, next)
		}
	}
	return wire.Bytes()
}
