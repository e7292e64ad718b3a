// Package logbook keeps the latest of the proxy's own messages in memory, to be searched.
package logbook

import (
	"bytes"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"time"
)

const (
	capacity     = 2000
	maxLineBytes = 2048
)

// A Message is one that the proxy has logged.
type Message struct {
	Time  time.Time  `json:"time"`
	Level slog.Level `json:"level"`
	// Text is the rest of the line, as on standard error.
	Text string `json:"message"`
}

// A Book holds the latest messages. The zero value is empty and ready.
type Book struct {
	mu     sync.Mutex
	ring   []Message
	oldest int
}

// Tee returns a logger that writes to both log and the book, at the levels that log has on.
func (b *Book) Tee(log *slog.Logger) *slog.Logger {
	page := &page{book: b}
	text := slog.NewTextHandler(page, &slog.HandlerOptions{ReplaceAttr: withoutTimeAndLevel})
	return slog.New(&tee{next: log.Handler(), text: text, page: page})
}

func (b *Book) add(at time.Time, level slog.Level, line []byte) {
	line = bytes.TrimSuffix(line, []byte("\n"))
	if len(line) > maxLineBytes {
		line = append(bytes.ToValidUTF8(line[:maxLineBytes], nil), "..."...)
	}
	m := Message{Time: at.UTC().Truncate(time.Millisecond), Level: level, Text: string(line)}
	b.mu.Lock()
	defer b.mu.Unlock()
	if len(b.ring) < capacity {
		b.ring = append(b.ring, m)
		return
	}
	b.ring[b.oldest] = m
	b.oldest = (b.oldest + 1) % capacity
}

// Search returns the latest messages, at most limit and the oldest first, that are at least as
// severe as level and hold text in any case.
func (b *Book) Search(text string, level slog.Level, limit int) []Message {
	b.mu.Lock()
	all := slices.Concat(b.ring[b.oldest:], b.ring[:b.oldest])
	b.mu.Unlock()
	text = strings.ToLower(text)
	found := slices.DeleteFunc(all, func(m Message) bool {
		return m.Level < level || !strings.Contains(strings.ToLower(m.Text), text)
	})
	return found[max(0, len(found)-limit):]
}
