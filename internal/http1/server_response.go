package http1

import (
	"bufio"
	"errors"
	"net"
	"net/http"
	"strings"

	"github.com/awsutils/cwproxy/internal/field"
)

// A responseWriter writes the responses of one connection. A body without a Content-Length is
// chunked; nothing is held back to measure it.
type responseWriter struct {
	conn    *serverConn
	request *serverRequest
	header  http.Header // nil until it is asked for
	lines   field.List  // see OfferLines; nil once there is a header

	status    int   // 0 until the final head is written
	remaining int64 // of the declared length; -1 is none
	chunked   bool
	last      bool // the connection ends with this response
	dated     bool // a Date has come up among the fields
	measured  bool // likewise a Content-Length
	hijacked  bool
}

func (w *responseWriter) reset(c *serverConn, r *serverRequest) *responseWriter {
	*w = responseWriter{conn: c, request: r, remaining: -1}
	return w
}

func (w *responseWriter) Header() http.Header {
	if w.header == nil {
		w.header = w.request.responseHeader
		w.lines.AddTo(w.header, w.request.responseValues[:])
		w.lines = nil
	}
	return w.header
}

// OfferLines adds lines to the header of the response that is about to be written, and builds no map
// unless somebody asks for it. It reports false, and does nothing, if w is not a [Server]'s or has
// given out its map already. The list must stay as it is until the handler returns.
func OfferLines(w http.ResponseWriter, lines field.List) bool {
	own, ok := w.(*responseWriter)
	if ok = ok && own.header == nil && own.lines == nil; ok {
		own.lines = lines
	}
	return ok
}

// AppendLines appends the lines of w's header to dst, and builds no map for those that were offered.
func AppendLines(dst field.List, w http.ResponseWriter) field.List {
	if own, ok := w.(*responseWriter); ok && own.header == nil {
		return append(dst, own.lines...)
	}
	dst.AddHeader(w.Header())
	return dst
}

func (w *responseWriter) WriteHeader(status int) {
	switch {
	case w.status != 0 || w.hijacked:
	case status < 100 || status > 999:
		panic("http1: invalid status code")
	case !isFinal(status):
		w.writeInterim(status)
	default:
		w.writeHead(status)
	}
}

func (w *responseWriter) writeInterim(status int) {
	r, out := w.request, &w.conn.out
	if r.ProtoMinor == 0 { // RFC 9110 section 15.2
		return
	}
	if status == http.StatusContinue {
		if r.body != nil {
			r.body.sendContinue()
		}
		return
	}
	if r.body != nil {
		r.body.invite.Lock()
		defer r.body.invite.Unlock()
	}
	out.buf = appendStatusLine(out.space(), status)
	for name, values := range w.header {
		if name != "Content-Length" && name != "Transfer-Encoding" {
			out.buf = appendLines(out.buf, name, values)
		}
	}
	out.buf = append(out.buf, "\r\n"...)
	_ = out.flush() // the error sticks
}

func (w *responseWriter) writeHead(status int) {
	r, out := w.request, &w.conn.out
	w.status = status
	// A success may begin while a large body still streams in. A refusal wants no more of it.
	coming, small := r.body.answer()
	w.last = r.Close || !coming || !small && status >= 300 || w.conn.server.draining.Load()

	out.buf = w.appendFields(appendStatusLine(out.space(), status))
	if status != http.StatusSwitchingProtocols {
		out.buf = w.appendFraming(out.buf)
	}
	out.buf = append(out.buf, "\r\n"...)
}

func (w *responseWriter) appendFields(b []byte) []byte {
	names := w.request.ctx.spellings.ofResponse()
	if altSvc := w.conn.server.opts.AltSvc; altSvc != "" {
		b = append(append(append(b, "Alt-Svc: "...), altSvc...), "\r\n"...)
	}
	for _, line := range w.lines {
		if w.passes(line.Name, line.Value) {
			b = appendLine(b, names.of(line.Name), line.Value)
		}
	}
	if w.header != nil {
		b = w.appendHeader(b, names)
	}
	if !w.dated && w.status >= 200 {
		b = append(b, w.conn.server.date.line()...)
	}
	return b
}

func (w *responseWriter) appendHeader(b []byte, names spelling) []byte {
	for name, values := range w.header {
		w.dated = w.dated || name == "Date" // even with no value, as in net/http
		for _, value := range values {
			if w.passes(name, value) {
				b = appendLine(b, names.of(name), value)
			}
		}
	}
	return b
}

// passes reports whether a handler's line is written as it is, and notes one that bears on framing.
func (w *responseWriter) passes(name, value string) bool {
	switch name {
	case "Content-Length":
		if w.measured { // of several, none is believed
			w.remaining = -1
		} else if length, ok := parseLength(value); ok {
			w.remaining = length
		}
		w.measured = true
		return false
	case "Transfer-Encoding":
		return false
	case "Connection":
		if w.status != http.StatusSwitchingProtocols {
			w.last = w.last || listHas(value, "close")
			return false
		}
	case "Alt-Svc":
		return w.conn.server.opts.AltSvc == ""
	case "Date":
		w.dated = true
	}
	return true
}

func (w *responseWriter) appendFraming(b []byte) []byte {
	old := w.request.ProtoMinor == 0
	switch {
	case w.status == http.StatusNoContent:
	case w.remaining >= 0:
		b = appendLength(b, w.remaining)
	case !w.hasBody():
	case old:
		w.last = true
	default:
		w.chunked = true
		b = append(b, chunkedField...)
	}
	if w.last {
		return append(b, "Connection: close\r\n"...)
	}
	if old {
		return append(b, "Connection: keep-alive\r\n"...)
	}
	return b
}

func (w *responseWriter) hasBody() bool {
	return bodyAllowed(w.status) && w.request.Method != http.MethodHead
}

func (w *responseWriter) Write(p []byte) (int, error) {
	w.WriteHeader(http.StatusOK)
	var err error
	switch {
	case w.hijacked:
		err = http.ErrHijacked
	case !bodyAllowed(w.status):
		err = http.ErrBodyNotAllowed
	case !w.hasBody():
	case w.chunked:
		err = w.conn.out.writeChunk(p)
	case w.remaining < 0:
		err = w.conn.out.write(p)
	case int64(len(p)) > w.remaining:
		err = http.ErrContentLength
	default:
		w.remaining -= int64(len(p))
		err = w.conn.out.write(p)
	}
	if err != nil {
		return 0, err
	}
	return len(p), nil
}

// Flush implements [http.Flusher].
func (w *responseWriter) Flush() { _ = w.FlushError() }

// FlushError serves [http.ResponseController].
func (w *responseWriter) FlushError() error {
	if w.hijacked {
		return http.ErrHijacked
	}
	w.WriteHeader(http.StatusOK)
	return w.conn.out.flush()
}

// EnableFullDuplex serves [http.ResponseController]. A body can always be read while answering.
func (*responseWriter) EnableFullDuplex() error { return nil }

// Hijack implements [http.Hijacker]. The connection itself yields the bytes that were read ahead.
func (w *responseWriter) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	if w.hijacked {
		return nil, nil, http.ErrHijacked
	}
	r := w.request
	r.ctx.release()
	r.body.abandon()
	if !r.body.consumed() {
		return nil, nil, errors.New("http1: cannot hijack before the request's body is read")
	}
	if err := w.conn.out.flush(); err != nil {
		return nil, nil, err
	}
	w.hijacked = true
	conn := w.conn.detach()
	const small = 512 // most callers never touch these buffers, yet keep them
	in, out := bufio.NewReaderSize(conn, small), bufio.NewWriterSize(conn, small)
	return conn, bufio.NewReadWriter(in, out), nil
}

// finish completes the response but for a flush, and reports whether the connection can take another.
func (w *responseWriter) finish() bool {
	if w.status == 0 {
		if _, declared := w.header["Content-Length"]; !declared {
			w.remaining = 0
		}
		w.writeHead(http.StatusOK)
	}
	if w.chunked {
		w.conn.out.endChunks(w.trailer())
	}
	whole := w.remaining <= 0 || !w.hasBody()
	return whole && !w.last && w.status != http.StatusSwitchingProtocols
}

// trailer gathers the fields that were announced in Trailer or given with [http.TrailerPrefix].
func (w *responseWriter) trailer() (trailer http.Header) {
	if w.header == nil {
		return nil
	}
	announced := strings.Join(w.header["Trailer"], ",")
	for key, values := range w.header {
		if name, marked := strings.CutPrefix(key, http.TrailerPrefix); marked || listHas(announced, name) {
			if trailer == nil {
				trailer = http.Header{}
			}
			trailer[name] = append(trailer[name], values...)
		}
	}
	return trailer
}

// abort makes sure that the client cannot take what it got for a whole response.
func (w *responseWriter) abort() {
	w.request.body.answer()
	w.conn.out.drop()
	if w.status != 0 && !w.chunked && w.remaining < 0 {
		resetOnClose(w.conn.conn)
	}
	sever(w.conn.conn)
}
