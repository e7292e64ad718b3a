package logbook

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"time"
)

// A tee gives each record to the next handler, and to one that formats it onto a page.
type tee struct {
	next, text slog.Handler
	page       *page
}

// A page joins a formatted line to the time and level of its record.
type page struct {
	book *Book

	mu    sync.Mutex // held from setting the fields below until the line is written
	time  time.Time
	level slog.Level
}

func (p *page) Write(line []byte) (int, error) {
	p.book.add(p.time, p.level, line)
	return len(line), nil
}

func (t *tee) Enabled(ctx context.Context, level slog.Level) bool { return t.next.Enabled(ctx, level) }

func (t *tee) Handle(ctx context.Context, r slog.Record) error {
	return errors.Join(t.note(ctx, r), t.next.Handle(ctx, r))
}

func (t *tee) note(ctx context.Context, r slog.Record) error {
	t.page.mu.Lock()
	defer t.page.mu.Unlock()
	t.page.time, t.page.level = r.Time, r.Level
	return t.text.Handle(ctx, r)
}

func (t *tee) WithAttrs(attrs []slog.Attr) slog.Handler {
	return &tee{next: t.next.WithAttrs(attrs), text: t.text.WithAttrs(attrs), page: t.page}
}

func (t *tee) WithGroup(name string) slog.Handler {
	return &tee{next: t.next.WithGroup(name), text: t.text.WithGroup(name), page: t.page}
}

func withoutTimeAndLevel(groups []string, a slog.Attr) slog.Attr {
	if len(groups) == 0 && (a.Key == slog.TimeKey || a.Key == slog.LevelKey) {
		return slog.Attr{}
	}
	return a
}
