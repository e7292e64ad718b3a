package http1

import (
	"context"
	"net/http"
	"strings"
	"sync/atomic"
)

// A spelling lists the field names of a message that were not in canonical form. Header maps are
// keyed by the canonical form, as net/http's are, but some peers insist on their own.
type spelling []struct{ canonical, spelled string }

// canonical returns the canonical form of a name, and notes the name if it is spelled otherwise.
func (s *spelling) canonical(spelled string) string {
	canonical, common := commonNames[spelled]
	if !common {
		if canonical = http.CanonicalHeaderKey(spelled); canonical == spelled {
			return canonical
		}
	}
	if *s == nil {
		*s = make(spelling, 0, 8)
	}
	*s = append(*s, struct{ canonical, spelled string }{canonical, spelled})
	return canonical
}

// commonNames spares the work for peers that write all names in lower case, as do load balancers
// that take HTTP/2, and many application servers.
var commonNames = func() map[string]string {
	names := map[string]string{"ETag": "Etag"}
	for name := range strings.FieldsSeq(`accept accept-encoding accept-language accept-ranges
		authorization cache-control connection content-encoding content-length content-type cookie date
		etag host if-modified-since if-none-match keep-alive last-modified location origin priority
		referer sec-ch-ua sec-ch-ua-mobile sec-ch-ua-platform sec-fetch-dest sec-fetch-mode
		sec-fetch-site sec-fetch-user server set-cookie traceparent transfer-encoding
		upgrade-insecure-requests user-agent vary x-amzn-trace-id x-forwarded-for x-forwarded-host
		x-forwarded-port x-forwarded-proto x-request-id`) {
		names[name] = http.CanonicalHeaderKey(name)
	}
	return names
}()

func (s spelling) of(canonical string) string {
	for _, name := range s {
		if name.canonical == canonical {
			return name.spelled
		}
	}
	return canonical
}

// spellings travels in the context of a request being served. A [Client] that sends a request with
// that context spells its names as the first request did, and leaves its response's spelling for
// the [Server] to use.
type spellings struct {
	request  spelling
	response atomic.Pointer[spelling]
}

type spellingsKey struct{}

func spellingsOf(ctx context.Context) *spellings {
	s, _ := ctx.Value(spellingsKey{}).(*spellings)
	return s
}

func (s *spellings) ofRequest() spelling {
	if s == nil {
		return nil
	}
	return s.request
}

func (s *spellings) ofResponse() spelling {
	if names := s.response.Load(); names != nil {
		return *names
	}
	return nil
}

func (s *spellings) setResponse(names spelling) {
	if s != nil && names != nil {
		s.response.Store(new(names))
	}
}

// Respell renames the keys of header as they were spelled in the request that ctx belongs to, so
// that net/http sends them that way.
func Respell(ctx context.Context, header http.Header) { spellingsOf(ctx).ofRequest().apply(header) }

// NoteSpelling does for net/http's client what [Client] does itself: it leaves the spelling of the
// response at the start of received for the server of ctx's request.
func NoteSpelling(ctx context.Context, received []byte) {
	for end := blankLineEnd(received, 0); end > 0; end = blankLineEnd(received, 0) {
		var res http.Response
		f := fields{lenient: true, limit: maxResponseFields}
		if _, err := parseResponse(&res, string(received[:end]), http.MethodHead, &f); err != nil {
			return
		}
		if isFinal(res.StatusCode) {
			spellingsOf(ctx).setResponse(f.spelling)
			return
		}
		received = received[end:]
	}
}

// apply moves values to their spelled names, but for the fields that net/http acts on. The canonical
// key stays, empty, so that net/http supplies no default.
func (s spelling) apply(header http.Header) {
	for _, name := range s {
		switch name.canonical {
		case "Content-Length", "Connection", "Upgrade", "Expect", "Trailer":
			continue
		}
		if values := header[name.canonical]; values != nil {
			header[name.canonical], header[name.spelled] = nil, values
		}
	}
}

// revert undoes apply.
func (s spelling) revert(header http.Header) {
	for _, name := range s {
		if values, ok := header[name.spelled]; ok {
			header[name.canonical] = values
			delete(header, name.spelled)
		}
	}
}
