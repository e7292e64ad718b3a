package main

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"sync"
	"testing"
)

// A logReader takes the proxy's standard output, checks each entry, and can stall.
type logReader struct {
	input   *os.File // for the proxy
	stalled sync.Mutex
	lines   int
	done    chan struct{}
}

func newLogReader(tb testing.TB, book *ledger) *logReader {
	output, input, err := os.Pipe()
	if err != nil {
		tb.Fatal(err)
	}
	l := &logReader{input: input, done: make(chan struct{})}
	tb.Cleanup(func() { _ = input.Close() })
	go func() {
		defer close(l.done)
		defer output.Close()
		scanner := bufio.NewScanner(output)
		scanner.Buffer(make([]byte, 1<<20), 8<<20)
		for scanner.Scan() {
			l.stalled.Lock()
			l.lines++
			l.stalled.Unlock()
			if err := checkEntry(scanner.Bytes()); err != nil {
				book.breach("log entry %.200q: %v", scanner.Bytes(), err)
			}
		}
		if err := scanner.Err(); err != nil {
			book.breach("read the log: %v", err)
		}
	}()
	return l
}

func (l *logReader) stall() (mend func()) {
	l.stalled.Lock()
	return l.stalled.Unlock
}

// finish returns the number of entries, once the proxy has exited.
func (l *logReader) finish() int {
	_ = l.input.Close()
	<-l.done
	return l.lines
}

// checkEntry checks that a line is JSON, and that its path, headers and bodies have one id.
func checkEntry(line []byte) error {
	if !json.Valid(line) {
		return errors.New("not JSON")
	}
	const digits = 16
	var first []byte
	for _, rest := range bytes.Split(line, []byte(idPrefix))[1:] {
		id := rest[:min(digits, len(rest))]
		if len(bytes.Trim(id, "0123456789abcdef")) > 0 || len(id) < digits {
			continue // the body ends within it
		}
		if first == nil {
			first = id
		} else if !bytes.Equal(id, first) {
			return fmt.Errorf("mixes the exchanges %s and %s", first, id)
		}
	}
	return nil
}
