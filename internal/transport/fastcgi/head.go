package fastcgi

import (
	"bytes"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"strings"

	"golang.org/x/net/http/httpguts"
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

// parseHead reads the head of a CGI response (RFC 3875 section 6) into res.
func parseHead(res *http.Response, head string) error {
	lines := strings.Count(head, "\n")
	if lines > maxFields {
		return errors.New("the script sent too many headers")
	}
	header, values := make(http.Header, lines), make([]string, 0, lines)
	for line := range strings.Lines(head) {
		if line = strings.TrimSuffix(strings.TrimSuffix(line, "\n"), "\r"); line == "" {
			break
		}
		name, value, found := strings.Cut(line, ":")
		if !found || !httpguts.ValidHeaderFieldName(name) || !httpguts.ValidHeaderFieldValue(value) {
			return fmt.Errorf("the script sent %.60q in place of a header", line)
		}
		name, value = http.CanonicalHeaderKey(name), strings.Trim(value, " \t")
		if earlier := header[name]; earlier != nil {
			header[name] = append(earlier, value)
			continue
		}
		values = append(values, value)
		header[name] = values[len(values)-1 : len(values) : len(values)]
	}
	res.Proto, res.ProtoMajor, res.ProtoMinor, res.Header = "HTTP/1.1", 1, 1, header
	return errors.Join(readStatus(res), readLength(res))
}

func readStatus(res *http.Response) error {
	given := res.Header["Status"]
	switch {
	case given != nil:
		code, _, _ := strings.Cut(given[0], " ")
		status, err := strconv.Atoi(code)
		if err != nil || status < 200 || status > 999 {
			return fmt.Errorf("the script sent the status %.60q", given[0])
		}
		res.StatusCode, res.Status = status, given[0]
		delete(res.Header, "Status")
	case res.Header["Location"] != nil:
		res.StatusCode, res.Status = http.StatusFound, "302 Found"
	default:
		res.StatusCode, res.Status = http.StatusOK, "200 OK"
	}
	return nil
}

func readLength(res *http.Response) error {
	res.ContentLength = -1
	given := res.Header["Content-Length"]
	for _, text := range given {
		n, err := strconv.ParseUint(text, 10, 63)
		if err != nil || text != given[0] {
			return fmt.Errorf("the script sent the length %.60q", strings.Join(given, ", "))
		}
		res.ContentLength, res.Header["Content-Length"] = int64(n), given[:1:1]
	}
	return nil
}
