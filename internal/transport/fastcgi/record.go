package fastcgi

import (
	"encoding/binary"
	"errors"
	"fmt"
)

// The layout of records, from sections 3.3 and 8 of the FastCGI specification.
const (
	protocolVersion = 1
	requestID       = 1 // a connection carries one request at a time
	headerSize      = 8
	maxContent      = 65535

	typeBeginRequest = 1
	typeEndRequest   = 3
	typeParams       = 4
	typeStdin        = 5
	typeStdout       = 6
	typeStderr       = 7

	roleResponder = 1
	flagKeepConn  = 1
)

// maxStderr bounds the error output that is logged for one request.
const maxStderr = 8 << 10

var errNotFastCGI = errors.New("the answer is not FastCGI; check the backend's port and scheme")

func appendHeader(buf []byte, kind byte, length int) []byte {
	return append(buf, protocolVersion, kind, 0, requestID, byte(length>>8), byte(length), 0, 0)
}

func appendBegin(buf []byte, keep bool) []byte {
	var flags byte
	if keep {
		flags = flagKeepConn
	}
	return append(appendHeader(buf, typeBeginRequest, 8), 0, roleResponder, flags, 0, 0, 0, 0, 0)
}

// appendLength appends the length of a variable's name or value.
func appendLength(buf []byte, n int) []byte {
	if n < 1<<7 {
		return append(buf, byte(n))
	}
	return append(buf, byte(n>>24)|0x80, byte(n>>16), byte(n>>8), byte(n))
}

// A decoder sorts the records of one response into its streams. They may be cut anywhere.
type decoder struct {
	stdout     []byte // its owner takes from it
	stderr     []byte // the first maxStderr bytes
	stderrSize int64
	ended      bool // FCGI_END_REQUEST has come, whole
	surplus    bool // and bytes after it

	header           [headerSize]byte
	got              int // of header
	content, padding int // still to come
	verdict          [8]byte
}

// protocolStatus returns why the backend refused the request, or 0 if it did not.
func (d *decoder) protocolStatus() byte { return d.verdict[4] }

func (d *decoder) feed(p []byte) error {
	for len(p) > 0 && !d.ended {
		var n int
		switch {
		case d.got < headerSize:
			n = copy(d.header[d.got:], p)
			if d.got += n; d.got == headerSize {
				if err := d.begin(); err != nil {
					return err
				}
			}
		case d.content > 0:
			n = min(d.content, len(p))
			d.take(p[:n])
			d.content -= n
		default:
			n = min(d.padding, len(p))
			d.padding -= n
		}
		if p = p[n:]; d.got == headerSize && d.content+d.padding == 0 {
			d.got, d.ended = 0, d.kind() == typeEndRequest
		}
	}
	d.surplus = d.surplus || len(p) > 0
	return nil
}

func (d *decoder) id() uint16 { return binary.BigEndian.Uint16(d.header[2:]) }

// kind returns the type of the current record, or 0 for one of management, which is skipped.
func (d *decoder) kind() byte {
	if d.id() == 0 {
		return 0
	}
	return d.header[1]
}

func (d *decoder) begin() error {
	d.content, d.padding = int(binary.BigEndian.Uint16(d.header[4:])), int(d.header[6])
	switch {
	case d.header[0] != protocolVersion:
		return errNotFastCGI
	case d.id() > requestID:
		return fmt.Errorf("a record for request %d, which was never made", d.id())
	case d.kind() == typeEndRequest && d.content != len(d.verdict):
		return fmt.Errorf("an FCGI_END_REQUEST of %d bytes", d.content)
	}
	return nil
}

func (d *decoder) take(p []byte) {
	switch d.kind() {
	case typeStdout:
		d.stdout = append(d.stdout, p...)
	case typeStderr:
		d.stderrSize += int64(len(p))
		d.stderr = append(d.stderr, p[:min(len(p), maxStderr-len(d.stderr))]...)
	case typeEndRequest:
		copy(d.verdict[len(d.verdict)-d.content:], p)
	}
}
