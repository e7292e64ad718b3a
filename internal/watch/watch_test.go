//go:build unix

package watch

import (
	"context"
	"errors"
	"os"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func changesWithin(f *File, limit time.Duration) bool {
	ctx, cancel := context.WithTimeout(context.Background(), limit)
	defer cancel()
	return f.Wait(ctx) == nil
}

func write(path, text string) error { return os.WriteFile(path, []byte(text), 0o600) }

func TestEachWayOfChangingIsNoticedRepeatedly(t *testing.T) {
	for name, change := range map[string]func(text string) error{
		"in place":     func(text string) error { return write("file", text) },
		"renamed over": func(text string) error { return errors.Join(write("new", text), os.Rename("new", "file")) },
		"link swapped": func(text string) error {
			return errors.Join(write(text, text), os.Symlink(text, "new"), os.Rename("new", "file"))
		},
		"directory link swapped, as Kubernetes does": func(text string) error {
			_ = os.Symlink("..data/file", "file") // it exists after the first time
			return errors.Join(os.Mkdir(text, 0o700), write(text+"/file", text),
				os.Symlink(text, "new"), os.Rename("new", "..data"))
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Chdir(t.TempDir())
			synctest.Test(t, func(t *testing.T) {
				if err := change("v"); err != nil {
					t.Fatal(err)
				}
				f := New("file")
				for n := 2; n < 5; n++ {
					if changesWithin(f, 5*time.Second) {
						t.Fatal("a change was seen where there was none")
					}
					if err := change(strings.Repeat("v", n)); err != nil || !changesWithin(f, time.Second) {
						t.Fatalf("change %d was missed; error %v", n, err)
					}
				}
			})
		})
	}
}

func TestHalfWrittenFileIsGivenTime(t *testing.T) {
	t.Chdir(t.TempDir())
	synctest.Test(t, func(t *testing.T) {
		_ = write("file", "the whole file")
		f := New("file")
		for _, part := range []string{"", "the", "the new"} {
			if err := write("file", part); err != nil || changesWithin(f, suspectRest-interval) {
				t.Fatalf("%q was reported; error %v", part, err)
			}
		}
		if !changesWithin(f, 2*suspectRest) {
			t.Error("a shorter file was never reported")
		}
	})
}
