package reply

import (
	"fmt"
	"net/http"
	"os"
	"regexp"
	"strconv"
	"strings"
)

// maxPageBytes bounds an error page, which is kept in memory.
const maxPageBytes = 1 << 20

// LoadPages reads the error pages that files names, by status or class, for an exchange's Pages.
func LoadPages(files map[string]string) (map[string][]byte, error) {
	valid := regexp.MustCompile(`^[45](\d\d|xx)$`)
	pages := make(map[string][]byte, len(files))
	for key, file := range files {
		if key = strings.ToLower(key); !valid.MatchString(key) {
			return nil, fmt.Errorf(`error_pages: %q is not a status like "404" or a class like "5xx"`, key)
		}
		if info, err := os.Stat(file); err == nil && (!info.Mode().IsRegular() || info.Size() > maxPageBytes) {
			return nil, fmt.Errorf("error_pages: %s is not a file of at most 1 MiB", file)
		}
		page, err := os.ReadFile(file)
		if err != nil {
			return nil, fmt.Errorf("error_pages: %w", err)
		}
		pages[key] = page
	}
	return pages, nil
}

func pageFor(pages map[string][]byte, r *http.Request, status int) (page []byte, ok bool) {
	if len(pages) == 0 || !strings.Contains(r.Header.Get("Accept"), "text/html") {
		return nil, false
	}
	if page, ok = pages[strconv.Itoa(status)]; !ok {
		page, ok = pages[strconv.Itoa(status/100)+"xx"]
	}
	return page, ok
}
