package fastcgi

import (
	"bytes"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/awsutils/cwproxy/internal/field"
)

const (
	maxHead   = 256 << 10
	maxFields = 1000
)

// headLength returns the length of the head with its blank line, or -1 if p does not hold it all.
// No blank line ends before from.
func headLength(p []byte, from int) int {
	for {
		i := bytes.IndexByte(p[from:], '\n')
		if i < 0 {
			return -1
		}
		before := bytes.TrimSuffix(p[:from+i], []byte("\r"))
		if from += i + 1; len(before) == 0 || before[len(before)-1] == '\n' {
			return from
		}
	}
}

// parseHead reads the head of a CGI response (RFC 3875 section 6) into res, but for the header,
// which it appends to lines.
func parseHead(res *http.Response, lines field.List, head string) (field.List, error) {
	if strings.Count(head, "\n") > maxFields {
		return nil, errors.New("the script sent too many headers")
	}
	for line := range strings.Lines(head) {
		if line = strings.TrimSuffix(strings.TrimSuffix(line, "\n"), "\r"); line == "" {
			break
		}
		name, value, found := strings.Cut(line, ":")
		if !found || !httpguts.ValidHeaderFieldName(name) || !httpguts.ValidHeaderFieldValue(value) {
			return nil, fmt.Errorf("the script sent %.60q in place of a header", line)
		}
		lines.Add(http.CanonicalHeaderKey(name), strings.Trim(value, " \t"))
	}
	res.Proto, res.ProtoMajor, res.ProtoMinor = "HTTP/1.1", 1, 1
	err := errors.Join(readStatus(res, &lines), readLength(res, &lines))
	return lines, err
}

func readStatus(res *http.Response, lines *field.List) error {
	switch {
	case lines.Has("Status"):
		res.Status = lines.Get("Status")
		code, _, _ := strings.Cut(res.Status, " ")
		status, err := strconv.Atoi(code)
		if err != nil || status < 200 || status > 999 {
			return fmt.Errorf("the script sent the status %.60q", res.Status)
		}
		res.StatusCode = status
		lines.Delete("Status")
	case lines.Has("Location"):
		res.StatusCode, res.Status = http.StatusFound, "302 Found"
	default:
		res.StatusCode, res.Status = http.StatusOK, "200 OK"
	}
	return nil
}

func readLength(res *http.Response, lines *field.List) error {
	res.ContentLength = -1
	given := lines.AppendValues(nil, "Content-Length")
	for _, text := range given {
		n, err := strconv.ParseUint(text, 10, 63)
		if err != nil || text != given[0] {
			return fmt.Errorf("the script sent the length %.60q", strings.Join(given, ", "))
		}
		res.ContentLength = int64(n)
	}
	if len(given) > 1 {
		lines.Set("Content-Length", given[0])
	}
	return nil
}
