package health

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
)

// checkRedis sends PING. A server that wants a password first is up too.
func checkRedis(conn io.ReadWriter) error {
	if _, err := io.WriteString(conn, "*1\r\n$4\r\nPING\r\n"); err != nil {
		return err
	}
	line, err := bufio.NewReader(conn).ReadSlice('\n')
	if err != nil {
		return fmt.Errorf("waiting for Redis: %w", err)
	}
	if line = bytes.TrimSpace(line); string(line) == "+PONG" || bytes.HasPrefix(line, []byte("-NOAUTH")) {
		return nil
	}
	return fmt.Errorf("the answer to PING is %.200q", line)
}
