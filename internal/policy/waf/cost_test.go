package waf

import (
	"fmt"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/awsutils/cwproxy/internal/config"
)

func BenchmarkInspect(b *testing.B) {
	s := &stage{Options: Options{WAF: config.WAF{Paranoia: 1, Threshold: 5}, Rules: load(b)}}
	for _, size := range []int{0, 1 << 10, 100 << 10} {
		b.Run(fmt.Sprint(size), func(b *testing.B) {
			text := `{"text":"` + strings.Repeat("blue mug", size/8) + `"}`
			r := httptest.NewRequestWithContext(b.Context(), "POST", "/", strings.NewReader(text))
			r.Header.Set("Content-Type", "application/json")
			for b.Loop() {
				if ids, err := s.inspect(r, body{format: formatJSON, data: []byte(text)}); ids != nil || err != nil {
					b.Fatal(ids, err)
				}
			}
		})
	}
}
