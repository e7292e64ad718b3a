//go:build amd64 || arm64

package http1

import (
	"io"
	"syscall"
)

const (
	pipeSize       = 1 << 20
	setPipeSize    = 1031 // F_SETPIPE_SZ
	spliceNonblock = 2    // SPLICE_F_NONBLOCK
)

// A pipe is the kernel buffer that splice needs between two sockets.
type pipe struct{ in, out int }

// openPipe fails when descriptors or the user's allowance of pipe memory have run out. A pipe of
// the size that is then left would be slower than copying.
func openPipe() (p pipe, ok bool) {
	var ends [2]int
	if syscall.Pipe2(ends[:], syscall.O_CLOEXEC|syscall.O_NONBLOCK) != nil {
		return p, false
	}
	p = pipe{out: ends[0], in: ends[1]}
	if _, _, errno := syscall.Syscall(syscall.SYS_FCNTL, uintptr(p.in), setPipeSize, pipeSize); errno != 0 {
		p.close()
		return p, false
	}
	return p, true
}

func (p pipe) close() {
	_ = syscall.Close(p.in)
	_ = syscall.Close(p.out)
}

// spliceTo moves up to limit bytes from the socket into an empty pipe.
func (s *socket) spliceTo(pipe, limit int) (int, error) {
	return s.splice(&s.in, s.raw.Read, func(fd int) (int64, error) {
		return syscall.Splice(fd, nil, pipe, nil, limit, spliceNonblock)
	})
}

// spliceFrom moves up to limit bytes, which the pipe holds, into the socket.
func (s *socket) spliceFrom(pipe, limit int) (int, error) {
	return s.splice(&s.out, s.raw.Write, func(fd int) (int64, error) {
		return syscall.Splice(pipe, nil, fd, nil, limit, spliceNonblock)
	})
}

func (s *socket) splice(
	t *transfer, whenReady func(func(uintptr) bool) error, move func(fd int) (int64, error),
) (int, error) {
	var n int64
	defer t.begin(nil).end()
	err := whenReady(func(fd uintptr) bool {
		for t.errno = syscall.EINTR; t.errno == syscall.EINTR; {
			var err error
			n, err = move(int(fd))
			t.errno, _ = err.(syscall.Errno) //nolint:errorlint // straight from the system call
		}
		return t.done()
	})
	switch {
	case err != nil:
		return 0, err
	case t.errno != 0:
		return 0, s.opError("splice", t.errno)
	case n == 0:
		return 0, io.EOF
	}
	return int(n), nil
}
