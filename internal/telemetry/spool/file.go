package spool

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"time"
)

// A File is a labelled run of records that are read and removed together. It holds no descriptor
// between calls, and is for one goroutine at a time.
type File struct {
	// Label says what the records are for. It has at most 1,024 bytes.
	Label string

	spool *Spool
	name  string
	size  int64 // where the next record goes
}

// NewFile returns an empty file, which reaches the disk with its first record.
func (s *Spool) NewFile(label string) *File {
	name := fmt.Sprintf("%020d-%016x%s", time.Now().UnixNano(), rand.Uint64(), suffix)
	return &File{Label: label, spool: s, name: name}
}

func (f *File) path() string { return filepath.Join(f.spool.slot, f.name) }

// Append adds a record. After an error the file is as it was, and the call may be repeated.
func (f *File) Append(record []byte) error {
	var head []byte
	if f.size == 0 {
		head = appendHeader(head, f.Label)
	}
	head = appendFrame(head, record)
	n := int64(len(head) + len(record))
	if err := f.spool.reserve(n); err != nil {
		return err
	}
	if err := f.write(head, record); err != nil {
		f.spool.release(n)
		// Should this fail too, the torn record is overwritten by the next, or ignored by Read.
		if f.size == 0 {
			_ = os.Remove(f.path())
		} else {
			_ = os.Truncate(f.path(), f.size)
		}
		return err
	}
	f.size += n
	return nil
}

func (f *File) write(head, record []byte) error {
	flags := os.O_WRONLY
	if f.size == 0 {
		flags |= os.O_CREATE
		if err := os.MkdirAll(f.spool.slot, 0o700); err != nil { // somebody may have cleared it away
			return err
		}
	}
	file, err := os.OpenFile(f.path(), flags, 0o600)
	if err != nil {
		return err
	}
	if _, err = file.WriteAt(head, f.size); err == nil {
		_, err = file.WriteAt(record, f.size+int64(len(head)))
	}
	return errors.Join(err, file.Close())
}

// Read returns the file's records joined together, in buf if they fit. With [ErrDamaged] it
// returns those before the damage.
func (f *File) Read(buf []byte) ([]byte, error) {
	file, err := os.Open(f.path())
	if err != nil {
		return buf[:0], err
	}
	defer file.Close()
	content := bytes.NewBuffer(buf[:0])
	if _, err := content.ReadFrom(io.LimitReader(file, maxFileBytes)); err != nil {
		return buf[:0], err
	}
	_, records, err := parseHeader(content.Bytes())
	if err != nil {
		return buf[:0], err
	}
	return appendRecords(content.Bytes()[:0], records)
}

// Remove deletes the file.
func (f *File) Remove() error {
	if f.size == 0 {
		return nil
	}
	if err := os.Remove(f.path()); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	f.spool.release(f.size)
	f.size = 0
	return nil
}

// inspect reads a file's header.
func inspect(path string) (label string, size int64, err error) {
	file, err := os.Open(path)
	if err != nil {
		return "", 0, err
	}
	defer file.Close()
	head, err := io.ReadAll(io.LimitReader(file, maxHeaderBytes))
	if err != nil {
		return "", 0, err
	}
	if label, _, err = parseHeader(head); err != nil {
		return "", 0, err
	}
	size, err = file.Seek(0, io.SeekEnd)
	return label, size, err
}
