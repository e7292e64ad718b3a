package spool

import (
	"syscall"
	"testing"
)

// A limit on the size of files cuts a write short, as a full disk does.
func TestFullDiskLeavesFileWholeAndAppendCanBeRepeated(t *testing.T) {
	f, record := open(t, t.TempDir(), 8<<20).NewFile("a"), make([]byte, 3<<20)
	must(t, f.Append(record))

	var usual syscall.Rlimit
	must(t, syscall.Getrlimit(syscall.RLIMIT_FSIZE, &usual))
	must(t, syscall.Setrlimit(syscall.RLIMIT_FSIZE, &syscall.Rlimit{Cur: 4 << 20, Max: usual.Max}))
	appendErr := f.Append(record)
	must(t, syscall.Setrlimit(syscall.RLIMIT_FSIZE, &usual))
	if got, err := f.Read(nil); appendErr == nil || err != nil || len(got) != len(record) {
		t.Fatalf("Append returned %v, then Read %d bytes and %v", appendErr, len(got), err)
	}

	must(t, f.Append(record))
	if got, err := f.Read(nil); err != nil || len(got) != 2*len(record) {
		t.Errorf("read %d bytes: %v", len(got), err)
	}
}
