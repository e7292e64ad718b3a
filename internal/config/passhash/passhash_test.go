package passhash

import (
	"strings"
	"testing"
)

func FuzzParseBoundsTheCost(f *testing.F) {
	good := Hash("p")
	for _, seed := range []string{good, "", "$2b$99$", strings.Replace(good, "p=1", "p=0", 1),
		strings.Replace(good, "m=", "m=999", 1), good[:strings.LastIndex(good, "$")+1]} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		h, err := Parse(text)
		if err == nil && h.key != nil && (h.memory > maxMemoryKiB || h.lanes == 0 || len(h.key) < keyBytes/2) {
			t.Errorf("accepted %q", text)
		}
	})
}
