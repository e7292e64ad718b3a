// Package datadir knows the directory in which one node keeps its state, and the files in it.
package datadir

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strings"

	"github.com/awsutils/cwproxy/internal/config"
)

// A Dir is a data directory that exists.
type Dir string

// Make creates the directory at path, or the user's default one if path is empty.
func Make(path string) (dir Dir, err error) {
	if path == "" {
		path, err = byDefault()
	}
	if err == nil {
		err = os.MkdirAll(path, 0o700)
	}
	if err != nil {
		return "", fmt.Errorf("%w; set data_dir under [service] to a directory that cwproxy may write", err)
	}
	return Dir(path), nil
}

func byDefault() (string, error) {
	if service, _, _ := strings.Cut(os.Getenv("STATE_DIRECTORY"), ":"); filepath.IsAbs(service) {
		return service, nil // systemd's StateDirectory
	}
	if state := os.Getenv("XDG_STATE_HOME"); filepath.IsAbs(state) {
		return filepath.Join(state, "cwproxy"), nil
	}
	if runtime.GOOS == "darwin" || runtime.GOOS == "windows" {
		base, err := os.UserConfigDir()
		return filepath.Join(base, "cwproxy"), err
	}
	home, err := os.UserHomeDir()
	return filepath.Join(home, ".local", "state", "cwproxy"), err
}

// StorePath returns the path of the embedded store.
func (d Dir) StorePath() string { return filepath.Join(string(d), "store.db") }

// ClusterKey returns the directory's own key, and generates it the first time. The file holds
// nothing else, so that it can be copied into a config; its version is in its name.
func (d Dir) ClusterKey() (string, error) {
	path := filepath.Join(string(d), "cluster_key.v1")
	if _, err := os.Stat(path); errors.Is(err, fs.ErrNotExist) {
		if err := d.writeOnce(path, rand.Text()+rand.Text()+"\n"); err != nil {
			return "", fmt.Errorf("generating a cluster key: %w; set cluster_key, or a data_dir that cwproxy may write", err)
		}
	}
	text, err := os.ReadFile(path) //nolint:gosec // the operator names the directory
	key := strings.TrimSpace(string(text))
	if err == nil && len(key) < config.MinClusterKey {
		err = fmt.Errorf("the key in %s has fewer than %d characters; restore it, or remove it and so sign everybody out",
			path, config.MinClusterKey)
	}
	return key, err
}

// writeOnce makes a file appear whole or not at all. Of two processes that race, the first wins.
func (d Dir) writeOnce(path, text string) error {
	f, err := os.CreateTemp(string(d), ".new-")
	if err != nil {
		return err
	}
	defer func() { _ = os.Remove(f.Name()) }()
	_, err = f.WriteString(text)
	if err = errors.Join(err, f.Sync(), f.Close()); err != nil {
		return err
	}
	if err = os.Link(f.Name(), path); err != nil && !errors.Is(err, fs.ErrExist) {
		return os.Rename(f.Name(), path) // not every file system has links
	}
	return nil
}
