package datadir

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestKeyIsGeneratedOnceAndKeptPrivate(t *testing.T) {
	state := t.TempDir()
	t.Setenv("STATE_DIRECTORY", "")
	t.Setenv("XDG_STATE_HOME", state)
	dir, err := Make("")
	if err != nil {
		t.Fatal(err)
	}
	first, err := dir.ClusterKey()
	if again, _ := dir.ClusterKey(); err != nil || len(first) < 32 || again != first {
		t.Errorf("got %q and then %q, %v", first, again, err)
	}
	for name, want := range map[string]os.FileMode{"cwproxy": 0o700, "cwproxy/cluster_key.v1": 0o600} {
		if info, err := os.Stat(filepath.Join(state, name)); err != nil || info.Mode().Perm() != want {
			t.Errorf("%s: %v, %v; want mode %v", name, info, err, want)
		}
	}

	if err := os.WriteFile(filepath.Join(string(dir), "cluster_key.v1"), []byte("short"), 0o600); err != nil {
		t.Fatal(err)
	}
	if _, err := dir.ClusterKey(); err == nil || !strings.Contains(err.Error(), "fewer than 32") {
		t.Errorf("a short key gave %v", err)
	}
}
