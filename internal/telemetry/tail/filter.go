package tail

import (
	"bytes"
	"encoding/json"
	"fmt"
	"net/url"
	"regexp"
	"strconv"
	"strings"
)

var (
	statusPattern = regexp.MustCompile(`^[1-9](\d\d|xx)$`)
	// unescaped finds the start of a string that any JSON encoder writes as it is.
	unescaped = regexp.MustCompile(`^[\w ./:-]*`)
)

// A filter chooses entries in two steps. Their writer only searches for needles; the viewer's own
// goroutine does the parsing, which tells a real field from a look-alike in a body.
type filter struct {
	route, method string
	path, status  string // prefixes
	needles       [][]byte
}

func parseFilter(rawQuery string) (filter, error) {
	query, err := url.ParseQuery(rawQuery)
	if err != nil {
		return filter{}, fmt.Errorf("bad query: %w", err)
	}
	var f filter
	for name, values := range query {
		if len(values) > 1 {
			return filter{}, fmt.Errorf("%s: give it only once", name)
		}
		if err := f.set(name, values[0]); err != nil {
			return filter{}, err
		}
	}
	return f, nil
}

func (f *filter) set(name, value string) error {
	var needle string
	switch name {
	case "route":
		f.route, needle = value, `"route":"`+unescaped.FindString(value)
	case "method":
		f.method = strings.ToUpper(value)
		needle = `"method":"` + unescaped.FindString(f.method)
	case "path":
		f.path, needle = value, `"path":"`+unescaped.FindString(value)
	case "status":
		if value != "" && !statusPattern.MatchString(strings.ToLower(value)) {
			return fmt.Errorf("status: want a code such as 404 or a class such as 5xx, not %q", value)
		}
		f.status = strings.TrimRight(value, "xX")
		needle = `"status":` + f.status
	case "text":
		needle = value
	default:
		return fmt.Errorf("unknown filter %q; want route, method, status, path or text", name)
	}
	if value != "" {
		f.needles = append(f.needles, []byte(needle))
	}
	return nil
}

func (f *filter) mayMatch(entry []byte) bool {
	for _, needle := range f.needles {
		if !bytes.Contains(entry, needle) {
			return false
		}
	}
	return true
}

// matches decides on an entry that mayMatch has let through.
func (f *filter) matches(entry []byte) bool {
	if f.route == "" && f.method == "" && f.path == "" && f.status == "" {
		return true
	}
	var e struct {
		Route    string
		Request  struct{ Method, Path string }
		Response struct{ Status int }
	}
	return json.Unmarshal(entry, &e) == nil &&
		(f.route == "" || e.Route == f.route) &&
		(f.method == "" || strings.EqualFold(e.Request.Method, f.method)) &&
		strings.HasPrefix(e.Request.Path, f.path) &&
		strings.HasPrefix(strconv.Itoa(e.Response.Status), f.status)
}
