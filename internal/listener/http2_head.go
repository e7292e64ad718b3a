package listener

import "time"

// The parts of HTTP/2's framing that tell where a head begins and ends (RFC 9113 sections 4 and 6).
const (
	prefaceSize       = 24
	frameHeaderSize   = 9
	frameHeaders      = 0x1
	frameContinuation = 0x9
	flagEndHeaders    = 0x4
)

// A headWatch follows a client's frames, to bound the time that a head may take to arrive, which
// net/http does not. Nothing else can be sent within a head, so a late one ends the connection.
type headWatch struct {
	limit  time.Duration // 0 is none
	expire func()
	timer  *time.Timer // runs only while a head is split between reads
	timing bool

	header [frameHeaderSize]byte
	filled int  // bytes of header
	skip   int  // bytes before the next frame
	inHead bool // a head has begun and not ended
	last   bool // this frame ends it
}

// see takes the bytes of one read.
func (w *headWatch) see(p []byte) {
	if w.limit == 0 {
		return
	}
	for len(p) > 0 {
		p = p[w.step(p):]
		if w.last && w.skip == 0 {
			w.inHead, w.last = false, false
			w.stop()
		}
	}
	if w.inHead && !w.timing {
		w.timer, w.timing = time.AfterFunc(w.limit, w.expire), true
	}
}

// step takes some of a frame's header or payload, and returns how much.
func (w *headWatch) step(p []byte) int {
	if w.skip > 0 {
		n := min(w.skip, len(p))
		w.skip -= n
		return n
	}
	n := copy(w.header[w.filled:], p)
	if w.filled += n; w.filled == frameHeaderSize {
		h := &w.header
		w.filled, w.skip = 0, int(h[0])<<16|int(h[1])<<8|int(h[2])
		if h[3] == frameHeaders || h[3] == frameContinuation {
			w.inHead, w.last = true, h[4]&flagEndHeaders != 0
		}
	}
	return n
}

func (w *headWatch) stop() {
	if w.timing {
		w.timer.Stop()
		w.timing = false
	}
}
