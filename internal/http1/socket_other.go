//go:build !linux || !(amd64 || arm64)

package http1

import (
	"errors"
	"net"
)

// A socket is never made on this platform; the type lets the shared code compile.
type socket struct{ net.Conn }

// Accelerate returns conn with cheaper reads and writes, where the platform allows. This one does not.
func Accelerate(conn net.Conn) net.Conn { return conn }

func (s *socket) read(p []byte) ([]byte, error) {
	n, err := s.Read(p)
	return p[:n], err
}

func (*socket) prompt([]byte) (sent int, got []byte, timedOut bool) { return 0, nil, false }
func (*socket) inspect() (quiet, unread bool)                       { return false, false }

func (*socket) belongTo(_, _ waiter)   {}
func (*socket) writeLast([]byte) error { return errors.ErrUnsupported }

func (*socket) spliceTo(_, _ int) (int, error)   { return 0, errors.ErrUnsupported }
func (*socket) spliceFrom(_, _ int) (int, error) { return 0, errors.ErrUnsupported }

type pipe struct{ in, out int }

func openPipe() (p pipe, ok bool) { return p, false }
func (pipe) close()               {}
