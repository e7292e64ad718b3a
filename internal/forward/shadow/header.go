package shadow

import (
	"crypto/rand"
	"encoding/hex"
	"fmt"
	"net/http"
	"strconv"
	"strings"
)

// mark adds the headers by which a backend knows a copy.
func (t *Target) mark(header http.Header, o *original, trace string) {
	header.Set("X-Hexon-Shadow", "true")
	header.Set("X-Hexon-Shadow-Name", t.name)
	header.Set("X-Hexon-Shadow-Source", o.host)
	header.Set("X-Hexon-Shadow-Time", strconv.FormatInt(o.x.Start.Unix(), 10))
	header.Set("X-Hexon-Trace-ID", trace)
}

// traceID returns the id of the request's W3C trace in the form of a UUID, or else a random UUID.
func traceID(header http.Header) string {
	_, rest, _ := strings.Cut(header.Get("Traceparent"), "-")
	text, _, _ := strings.Cut(rest, "-")
	id, err := hex.DecodeString(text)
	if err != nil || len(id) != 16 {
		id = make([]byte, 16)
		_, _ = rand.Read(id)                            // it never fails
		id[6], id[8] = id[6]&0x0f|0x40, id[8]&0x3f|0x80 // the version and variant of RFC 9562
	}
	return fmt.Sprintf("%x-%x-%x-%x-%x", id[:4], id[4:6], id[6:8], id[8:10], id[10:])
}
