package fastcgi

import (
	"bytes"
	"fmt"
	"io"
	"os"

	"github.com/awsutils/cwproxy/internal/exchange"
)

// inMemory is the most of a collected body that is held without a file.
const inMemory = 256 << 10

// collect reads a body of unknown length to its end, closes it, and returns a copy with its length.
func collect(body io.ReadCloser, limit int64) (io.ReadCloser, int64, error) {
	defer body.Close()
	source := io.LimitReader(body, max(limit, limit+1)) // the sum may overflow
	var start bytes.Buffer
	length, err := start.ReadFrom(io.LimitReader(source, inMemory))
	copied := io.NopCloser(&start)
	if err == nil && length == inMemory {
		var file *os.File
		if file, err = os.CreateTemp("", "cwproxy-body-"); err != nil {
			return nil, 0, exchange.AsFailure(fmt.Errorf("fcgi_buffer_body needs a writable TMPDIR: %w", err))
		}
		// Where the system lets an open file lose its name, not even a crash leaves it behind.
		copied = &spool{File: file, named: os.Remove(file.Name()) != nil}
		if length, err = io.Copy(file, io.MultiReader(&start, source)); err == nil {
			_, err = file.Seek(0, io.SeekStart)
		}
	}
	if err == nil && length > limit {
		err = &exchange.Failure{Cause: exchange.BodyTooLarge, Err: fmt.Errorf("fcgi_buffer_body is %d bytes", limit)}
	}
	if err != nil {
		_ = copied.Close()
		return nil, 0, bodyFailure(err)
	}
	return copied, length, nil
}

// A spool is a temporary file that ends with its Close.
type spool struct {
	*os.File
	named bool
}

func (s *spool) Close() error {
	err := s.File.Close()
	if s.named {
		return os.Remove(s.Name())
	}
	return err
}
