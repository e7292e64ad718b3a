// Package watch notices that a file has changed and come to rest.
//
// It polls what the path leads to. That costs one system call a turn, and sees alike an edit in
// place, a rename, a swapped link anywhere along the path, and a write from another machine, each
// of which needs its own handling, or has none, with the systems' notifications.
package watch

import (
	"context"
	"io/fs"
	"os"
	"time"
)

const (
	// interval is the time between looks, and so the least for which a change must rest.
	interval = 100 * time.Millisecond
	// suspectRest is how long a file must rest if it is missing or has shrunk in place, as it does
	// while a slow program writes it.
	suspectRest = 2 * time.Second
)

// A File is a path that is watched.
type File struct {
	path     string
	reported fs.FileInfo // nil if it was missing
}

// New notes the state of the file now, against which changes are seen.
func New(path string) *File { return &File{path: path, reported: stat(path)} }

// Wait returns once the file has changed and come to rest. It fails only if ctx ends.
func (f *File) Wait(ctx context.Context) error {
	tick := time.NewTicker(interval)
	defer tick.Stop()
	last, since := f.reported, time.Now()
	for {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-tick.C:
		}
		switch now := stat(f.path); {
		case !same(now, last):
			last, since = now, time.Now()
		case same(now, f.reported):
		case !f.suspect(now) || time.Since(since) >= suspectRest:
			f.reported = now
			return nil
		}
	}
}

func (f *File) suspect(now fs.FileInfo) bool {
	if now == nil || f.reported == nil || f.reported.Size() == 0 {
		return true
	}
	return os.SameFile(now, f.reported) && now.Size() < f.reported.Size()
}

func stat(path string) fs.FileInfo {
	info, err := os.Stat(path)
	if err != nil {
		return nil
	}
	return info
}

func same(a, b fs.FileInfo) bool {
	if a == nil || b == nil {
		return a == b
	}
	return os.SameFile(a, b) && a.Size() == b.Size() && a.Mode() == b.Mode() &&
		a.ModTime().Equal(b.ModTime())
}
