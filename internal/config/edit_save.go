package config

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
)

// Save writes s over its file, which must still hold what was does. A reader, or a crash, finds the
// old file or the new one, whole. Links to the file stay, as do its mode, owner and encoding.
func (s *Source) Save(was *Source) error {
	path, err := filepath.EvalSymlinks(s.Path)
	if err != nil {
		return err
	}
	info, err := os.Stat(path)
	if err != nil {
		return err
	}
	if !info.Mode().IsRegular() || info.Mode().Perm()&0o222 == 0 {
		return fmt.Errorf("%w: %s is not a file that may be written", ErrConflict, s.Path)
	}
	draft, err := writeDraft(path, s.Encode(s.Text), info)
	if err != nil {
		return err
	}
	defer os.Remove(draft) //nolint:errcheck // it is gone if all went well
	if now, err := ReadFile(s.Path); err != nil || !bytes.Equal(now.Text, was.Text) {
		return fmt.Errorf("%w: %s has changed since it was loaded; mend or reload it first", ErrConflict, s.Path)
	}
	if err := os.Rename(draft, path); err != nil {
		return err
	}
	if dir, err := os.Open(filepath.Dir(path)); err == nil {
		_ = dir.Sync() // not every system can
		_ = dir.Close()
	}
	return nil
}

// writeDraft writes data durably to a new file beside path, with the mode and owner of like.
func writeDraft(path string, data []byte, like fs.FileInfo) (string, error) {
	f, err := os.CreateTemp(filepath.Dir(path), "."+filepath.Base(path)+".*")
	if err != nil {
		return "", err
	}
	_, err = f.Write(data)
	err = errors.Join(err, copyOwner(f, like), f.Chmod(like.Mode().Perm()), f.Sync(), f.Close())
	if err != nil {
		_ = os.Remove(f.Name())
	}
	return f.Name(), err
}
