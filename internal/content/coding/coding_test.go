package coding

import (
	"bytes"
	"compress/flate"
	"compress/gzip"
	"compress/zlib"
	"io"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/andybalholm/brotli"
	"github.com/klauspost/compress/zstd"
)

func TestBestFollowsWeightsAndThenTheOffers(t *testing.T) {
	for header, want := range map[string]Coding{
		"": Identity, "deflate, compress": Identity, "gzip, deflate, br, zstd": Zstd, "GZIP , br": Brotli,
		"x-gzip": Gzip, "zstd;q=0.5, gzip; Q=0.501": Gzip, "*": Zstd, "zstd;q=0, *": Brotli,
		"*;q=0, gzip": Gzip, "gzip;q=0": Identity, "gzip;q=0.5, identity": Identity,
		"gzip;q=NaN, br;q=-1, zstd;q=": Identity, ",,gzip;q=0.001": Gzip,
	} {
		if got := ParseAccept([]string{header}).Best([]Coding{Zstd, Brotli, Gzip}); got != want {
			t.Errorf("%q gives %v, want %v", header, got, want)
		}
	}
}

func FuzzParseAccept(f *testing.F) {
	f.Add("gzip;q=0.5, *;q=0")
	f.Fuzz(func(t *testing.T, header string) {
		got := ParseAccept([]string{header}).Best([]Coding{Zstd})
		if got != Identity && !strings.Contains(strings.ToLower(header), "zstd") && !strings.Contains(header, "*") {
			t.Errorf("%q gives %v unasked", header, got)
		}
	})
}

func TestDecodersAreSoundAfterBodiesThatWereNot(t *testing.T) {
	text := strings.Repeat("a line of some text\n", 5000)
	var decoders Decoders
	for _, c := range []struct {
		coding Coding
		open   func(io.Writer) io.WriteCloser
	}{
		{Gzip, func(w io.Writer) io.WriteCloser { return gzip.NewWriter(w) }},
		{Deflate, func(w io.Writer) io.WriteCloser { return zlib.NewWriter(w) }},
		{Deflate, func(w io.Writer) io.WriteCloser { e, _ := flate.NewWriter(w, 1); return e }},
		{Brotli, func(w io.Writer) io.WriteCloser { return brotli.NewWriter(w) }},
		{Zstd, func(w io.Writer) io.WriteCloser { e, _ := zstd.NewWriter(w); return e }},
	} {
		var packed bytes.Buffer
		w := c.open(&packed)
		io.WriteString(w, text)
		w.Close()
		data := packed.Bytes()
		read := func(source io.Reader, limit int64) (string, error) {
			d := decoders.Open(c.coding, source)
			defer d.Release()
			got, err := io.ReadAll(io.LimitReader(d, limit))
			return string(got), err
		}
		if _, err := read(bytes.NewReader(data[:len(data)/2]), 1<<20); err == nil {
			t.Errorf("%v: half a body gave no error", c.coding)
		}
		if got, err := read(bytes.NewReader(data), 10); got != text[:10] {
			t.Errorf("%v: the start is %q, with %v", c.coding, got, err)
		}
		if got, err := read(iotest.OneByteReader(bytes.NewReader(data)), 1<<20); got != text || err != nil {
			t.Errorf("%v: got %d of %d bytes, and %v", c.coding, len(got), len(text), err)
		}
	}
}
