package main

import (
	"bytes"
	"compress/gzip"
	"context"
	"io"
	"net/http"
	"slices"
	"testing"

	"github.com/andybalholm/brotli"
	"github.com/klauspost/compress/zstd"
)

// large returns the nth ticket of a route whose bodies, if it has them, have several blocks.
func large(r route, n int) ticket {
	for id := uint64(0); ; id++ {
		t := newTicket(r, id)
		if t.down.size > 4000 && (t.up.size > 4000 || !r.takesUploads()) {
			if n--; n < 0 {
				return t
			}
		}
	}
}

// rightAnswer is what a faultless proxy delivers.
func rightAnswer(t ticket) answer {
	a := answer{status: http.StatusOK, header: t.down.header(), body: slices.Concat(t.down.pieces()...)}
	switch t.route {
	case tunnel:
		a.status = http.StatusSwitchingProtocols
	case call:
		a.trailer = http.Header{"Grpc-Status": {"0"}, "X-Soak-End": {name(t.id)}}
	}
	return a
}

func refusal(status int, text string) answer {
	return answer{status: status, header: http.Header{}, body: []byte(`{"error":"` + text + `"}` + "\n")}
}

func TestJudgeTellsWrongAnswersFromFailures(t *testing.T) {
	other := rightAnswer(large(plain, 1))
	halve := func(a *answer) { a.body = a.body[:len(a.body)/2] }
	for name, c := range map[string]struct {
		route route
		spoil func(*answer)
		want  verdict
	}{
		"right":             {plain, func(*answer) {}, whole},
		"right call":        {call, func(*answer) {}, whole},
		"right tunnel":      {tunnel, func(*answer) {}, whole},
		"another's answer":  {plain, func(a *answer) { *a = other }, wrong},
		"another's body":    {plain, func(a *answer) { a.body = other.body }, wrong},
		"another's header":  {plain, func(a *answer) { a.header = other.header }, wrong},
		"leftover field":    {plain, func(a *answer) { a.header.Set("X-Soak-9", "old") }, wrong},
		"lost field":        {plain, func(a *answer) { a.header.Del("X-Soak-Id") }, wrong},
		"flipped bit":       {plain, func(a *answer) { a.body[3000] ^= 1 }, wrong},
		"repeated block":    {plain, func(a *answer) { copy(a.body[1026:], a.body[:1026]) }, wrong},
		"extra byte":        {plain, func(a *answer) { a.body = append(a.body, 'A') }, wrong},
		"silently short":    {plain, halve, wrong},
		"short events":      {events, halve, wrong},
		"short call":        {call, halve, wrong},
		"lost trailers":     {call, func(a *answer) { a.trailer = nil }, wrong},
		"another's trailer": {call, func(a *answer) { a.trailer.Set("X-Soak-End", "other") }, wrong},
		"corrupt, then cut": {plain, func(a *answer) { a.body[0] ^= 1; a.err = io.ErrUnexpectedEOF }, wrong},
		"corrupt, and left": {plain, func(a *answer) { a.body[0] ^= 1; a.err = errLeft }, wrong},
		"hung":              {plain, func(a *answer) { *a = answer{err: context.DeadlineExceeded} }, wrong},
		"500":               {plain, func(a *answer) { *a = refusal(500, "internal server error") }, wrong},
		"502 with a body":   {plain, func(a *answer) { a.status, a.header = 502, nil }, wrong},
		"429 with no limit": {keyed, func(a *answer) { *a = refusal(429, "too many requests") }, wrong},
		"429":               {limited, func(a *answer) { *a = refusal(429, "too many requests") }, throttled},
		"502":               {plain, func(a *answer) { *a = refusal(502, "bad gateway") }, broken},
		"503":               {plain, func(a *answer) { *a = refusal(503, "service unavailable") }, unavailable},
		"visibly cut":       {plain, func(a *answer) { halve(a); a.err = io.ErrUnexpectedEOF }, broken},
		"failed call":       {call, func(a *answer) { halve(a); a.trailer.Set("Grpc-Status", "14") }, broken},
		"short tunnel":      {tunnel, halve, broken},
		"left":              {plain, func(a *answer) { halve(a); a.err = errLeft }, left},
	} {
		ticket := large(c.route, 0)
		a := rightAnswer(ticket)
		c.spoil(&a)
		if got, why := judge(ticket, a); got != c.want {
			t.Errorf("%s: %s (%v), want %s", name, got, why, c.want)
		}
	}
}

func TestJudgeWantsTheEndOfACompressedBody(t *testing.T) {
	ticket := large(compressed, 0)
	for encoding, encoder := range map[string]func(io.Writer) io.WriteCloser{
		"gzip": func(w io.Writer) io.WriteCloser { return gzip.NewWriter(w) },
		"br":   func(w io.Writer) io.WriteCloser { return brotli.NewWriter(w) },
		"zstd": func(w io.Writer) io.WriteCloser { e, _ := zstd.NewWriter(w); return e },
	} {
		a := rightAnswer(ticket)
		var packed bytes.Buffer
		w := encoder(&packed)
		w.Write(a.body)
		w.Close()
		a.header.Set("Content-Encoding", encoding)
		for missing, want := range []verdict{whole, wrong} {
			a.body = packed.Bytes()[:packed.Len()-missing]
			if got, why := judge(ticket, a); got != want {
				t.Errorf("%s without %d bytes: %s (%v), want %s", encoding, missing, got, why, want)
			}
		}
	}
}
