package spool

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// The contents of testdata/version1.spool, which every later release must go on reading.
const (
	fixtureLabel  = "eu-west-1 /app/log/shop"
	fixtureFirst  = `{"logEvents":[{"timestamp":1700000000000,"message":"one"}`
	fixtureSecond = `,{"timestamp":1700000000001,"message":"two"}`
)

func must(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

func fixture(tb testing.TB) []byte {
	content, err := os.ReadFile("testdata/version1.spool")
	must(tb, err)
	return content
}

func open(t *testing.T, dir string, maxBytes int64) *Spool {
	s := New(dir, maxBytes)
	t.Cleanup(s.Close)
	return s
}

// inherit adopts a file that an ended process left, and also returns where that was.
func inherit(t *testing.T, content []byte) ([]*File, string, error) {
	dir := t.TempDir()
	path := filepath.Join(dir, "3", "a.spool")
	must(t, os.Mkdir(filepath.Dir(path), 0o700))
	must(t, os.WriteFile(path, content, 0o600))
	files, err := open(t, dir, 1).Adopt()
	return files, path, err
}

func TestVersion1IsReadAndWritten(t *testing.T) {
	files, _, err := inherit(t, fixture(t))
	must(t, err)
	got, err := files[0].Read(nil)
	if err != nil || files[0].Label != fixtureLabel || string(got) != fixtureFirst+fixtureSecond {
		t.Errorf("read %q with label %q: %v", got, files[0].Label, err)
	}

	f := open(t, t.TempDir(), 1000).NewFile(fixtureLabel)
	must(t, f.Append([]byte(fixtureFirst)))
	must(t, f.Append([]byte(fixtureSecond)))
	if got, _ := os.ReadFile(f.path()); !bytes.Equal(got, fixture(t)) {
		t.Errorf("wrote %q", got)
	}
}

func TestDamageToTheLastRecordSparesTheOthers(t *testing.T) {
	whole := fixture(t)
	for i := len(whole) - len(fixtureSecond) - frameBytes + 1; i < len(whole); i++ {
		flipped, zeroed := bytes.Clone(whole), bytes.Clone(whole)
		flipped[i] ^= 1
		clear(zeroed[i:])
		for _, content := range [][]byte{whole[:i], flipped, zeroed} {
			files, _, err := inherit(t, content)
			must(t, err)
			if got, err := files[0].Read(nil); string(got) != fixtureFirst || !errors.Is(err, ErrDamaged) {
				t.Fatalf("damage at %d: read %q, %v", i, got, err)
			}
		}
	}
}

func TestTornHeaderIsRemovedButLaterVersionIsKept(t *testing.T) {
	for content, kept := range map[string]bool{"": false, magic + "\x01\x00": false, magic + "\x02": true} {
		files, path, err := inherit(t, []byte(content))
		_, statErr := os.Stat(path)
		if len(files) != 0 || err == nil || kept != (statErr == nil) ||
			kept != strings.Contains(err.Error(), "version 2") {
			t.Errorf("%q: adopted %d, %v; stat: %v", content, len(files), err, statErr)
		}
	}
}

func TestFilesAreAdoptedOnceAndOnlyAfterTheirOwnerEnds(t *testing.T) {
	dir := t.TempDir()
	first, second, third := open(t, dir, 1000), open(t, dir, 1000), open(t, dir, 1000)
	must(t, first.NewFile("a").Append([]byte("x")))
	expect := func(s *Spool, want int) {
		t.Helper()
		if files, err := s.Adopt(); err != nil || len(files) != want {
			t.Errorf("adopted %d files, want %d: %v", len(files), want, err)
		}
	}
	expect(second, 0)
	first.Close()
	expect(second, 1)
	expect(second, 0)
	expect(third, 0)
}

func TestRemovalMakesRoom(t *testing.T) {
	s, record := open(t, t.TempDir(), 150), make([]byte, 100)
	first, second := s.NewFile("a"), s.NewFile("b")
	must(t, first.Append(record))
	if err := second.Append(record); !errors.Is(err, ErrFull) {
		t.Fatalf("got %v, want ErrFull", err)
	}
	must(t, first.Remove())
	must(t, second.Append(record))
}

func FuzzParse(f *testing.F) {
	f.Add(fixture(f))
	f.Add(fixture(f)[:60])
	f.Add(append(appendHeader(nil, ""), make([]byte, 16)...))
	f.Fuzz(func(t *testing.T, content []byte) {
		if label, records, err := parseHeader(content); err == nil {
			if again := append(appendHeader(nil, label), records...); !bytes.Equal(again, content) {
				t.Fatalf("the header reads as %q", label)
			}
			apart, _ := appendRecords(nil, records)
			own := bytes.Clone(records)
			if inPlace, _ := appendRecords(own[:0], own); !bytes.Equal(inPlace, apart) {
				t.Fatalf("read %q in place and %q apart", inPlace, apart)
			}
		}
		got, err := appendRecords(nil, append(appendFrame(nil, content), content...))
		if err != nil || !bytes.Equal(got, content) {
			t.Fatalf("read back %q: %v", got, err)
		}
	})
}
