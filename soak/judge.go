package main

import (
	"bytes"
	"cmp"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"slices"
	"strings"

	"github.com/andybalholm/brotli"
	"github.com/klauspost/compress/zstd"
)

// An answer is what a client got, as far as it came.
type answer struct {
	status          int // 0 without a head
	header, trailer http.Header
	body            []byte
	err             error // why it stopped short
}

// A verdict is how an exchange ended.
type verdict string

const (
	whole       verdict = "whole"
	left        verdict = "left"        // the client chose to
	throttled   verdict = "throttled"   // 429 where the limit is meant to be reached
	broken      verdict = "broken"      // 502, or visibly cut; needs a fault
	unavailable verdict = "unavailable" // 503; needs a fault
	wrong       verdict = "wrong"       // no fault excuses it
)

var errLeft = errors.New("the client left")

// judge says how an exchange ended, and why if not well.
func judge(t ticket, a answer) (verdict, error) {
	if a.status == 0 {
		return judgeCut(a.err)
	}
	success := http.StatusOK
	if t.route == tunnel {
		success = http.StatusSwitchingProtocols
	}
	if a.status != success || a.header.Get("Grpc-Status") != "" {
		return judgeRefusal(t, a)
	}
	if err := sameFields(a.header, t.down.header()); err != nil {
		return wrong, err
	}
	body, undecodable := decode(a.header.Get("Content-Encoding"), a.body)
	want := slices.Concat(t.down.pieces()...)
	if err := samePrefix(body, want); err != nil {
		return wrong, err
	}
	switch status := a.trailer.Get("Grpc-Status"); {
	case a.err != nil:
		return judgeCut(a.err)
	case t.route == call && status == grpcUnavailable:
		return broken, errors.New("gRPC status " + status)
	case t.route == tunnel && len(body) < len(want):
		return broken, errors.New("the tunnel closed early") // it has no other way to tell
	case undecodable != nil || len(body) < len(want):
		return wrong, fmt.Errorf("%d of %d bytes passed for the whole: %w", len(body), len(want),
			cmp.Or(undecodable, io.EOF))
	case t.route == call && (status != "0" || a.trailer.Get(fieldPrefix+"End") != name(t.id)):
		return wrong, fmt.Errorf("trailers %v", a.trailer)
	}
	return whole, nil
}

func judgeCut(err error) (verdict, error) {
	switch {
	case errors.Is(err, errLeft):
		return left, nil
	case errors.Is(err, context.DeadlineExceeded), errors.Is(err, os.ErrDeadlineExceeded):
		return wrong, fmt.Errorf("hung: %w", err)
	default:
		return broken, err
	}
}

const grpcUnavailable = "14"

// judgeRefusal judges an answer that must be the proxy's own.
func judgeRefusal(t ticket, a answer) (verdict, error) {
	err := fmt.Errorf("status %d, %.300v, %.100q", a.status, fmt.Sprint(a.header), a.body)
	own := []byte(`{"error":"` + strings.ToLower(http.StatusText(a.status)) + `"}`)
	body := bytes.TrimSpace(a.body)
	switch {
	case sameFields(a.header, nil) != nil:
		return wrong, err
	case t.route == call && a.header.Get("Grpc-Status") == grpcUnavailable && len(body) == 0:
		return broken, err
	case !bytes.HasPrefix(own, body) || a.err == nil && len(body) < len(own):
		return wrong, err
	case a.status == http.StatusBadGateway:
		return broken, err
	case a.status == http.StatusServiceUnavailable:
		return unavailable, err
	case a.status == http.StatusTooManyRequests && t.route == limited:
		return throttled, nil
	}
	return wrong, err
}

// sameFields checks that the soak's own fields in got are those of want, no more and no fewer.
func sameFields(got, want http.Header) error {
	for _, header := range []http.Header{got, want} {
		for field := range header {
			if strings.HasPrefix(field, fieldPrefix) && !slices.Equal(got[field], want[field]) {
				return fmt.Errorf("%s is %.60q, want %.60q", field, got[field], want[field])
			}
		}
	}
	return nil
}

// samePrefix checks that got is the beginning of want.
func samePrefix(got, want []byte) error {
	if bytes.HasPrefix(want, got) {
		return nil
	}
	at := 0
	for at < len(want) && got[at] == want[at] {
		at++
	}
	return fmt.Errorf("from byte %d of %d the body is %.60q, want %.60q", at, len(want), got[at:], want[at:])
}

// decode returns as much of a body as can be decoded.
func decode(encoding string, body []byte) ([]byte, error) {
	switch source := bytes.NewReader(body); encoding {
	case "":
		return body, nil
	case "br":
		return io.ReadAll(brotli.NewReader(source))
	case "gzip":
		r, err := gzip.NewReader(source)
		if err != nil {
			return nil, err
		}
		return io.ReadAll(r)
	case "zstd":
		r, err := zstd.NewReader(source, zstd.WithDecoderConcurrency(1))
		if err != nil {
			return nil, err
		}
		defer r.Close()
		return io.ReadAll(r)
	default:
		return nil, fmt.Errorf("unknown encoding %q", encoding)
	}
}
