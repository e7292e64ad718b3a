package http1

import (
	"net/http"
	"strconv"
	"strings"
)

// parseResponse fills in res from its head, but for the Header, and returns the framing of its
// body, given the request's method (RFC 9112 section 6.3).
func parseResponse(res *http.Response, head, method string, f *fields) (framing, error) {
	line, rest, _ := cutLine(head)
	version, status, code, minor := "HTTP/1.1", "200 OK", int64(http.StatusOK), 1
	if line != "HTTP/1.1 200 OK" {
		var err error
		version, status, _ = strings.Cut(line, " ")
		if minor, err = parseVersion(version); err != nil {
			return framing{}, malformed("the response is not HTTP/1")
		}
		status = trimBlanks(status)
		digits, _, _ := strings.Cut(status, " ")
		if code, _ = parseLength(digits); len(digits) != 3 || code < 100 {
			return framing{}, malformed("the status code is malformed")
		}
	}
	if err := f.parse(rest); err != nil {
		return framing{}, err
	}
	*res = http.Response{
		Status: status, StatusCode: int(code), Proto: version, ProtoMajor: 1, ProtoMinor: minor,
		ContentLength: -1, Close: !f.persistent(minor),
	}
	return frameResponse(res, method, f)
}

func frameResponse(res *http.Response, method string, f *fields) (framing, error) {
	if f.codings > 0 && f.lengths > 0 { // chunks win, but such a server is not trusted again
		f.list.Delete("Content-Length")
		f.lengths, res.Close = 0, true
	}
	if f.lengths > 0 {
		res.ContentLength = f.length
	}
	switch {
	case method == http.MethodHead:
		return sized(0), nil
	case !bodyAllowed(res.StatusCode):
		res.Close = res.Close || res.StatusCode == http.StatusNoContent && (f.length > 0 || f.codings > 0)
		res.ContentLength = 0
		return sized(0), nil
	case f.codings > 0:
		res.TransferEncoding, res.Trailer = []string{"chunked"}, f.announcedTrailer()
		return chunked(res.Trailer, true), f.checkCoding(res.ProtoMinor)
	case f.lengths > 0:
		return sized(f.length), nil
	}
	res.Close = true
	return untilClose(), nil
}

func bodyAllowed(status int) bool {
	return status >= 200 && status != http.StatusNoContent && status != http.StatusNotModified
}

func appendStatusLine(b []byte, status int) []byte {
	if status == http.StatusOK {
		return append(b, "HTTP/1.1 200 OK\r\n"...)
	}
	b = strconv.AppendInt(append(b, "HTTP/1.1 "...), int64(status), 10)
	return append(append(append(b, ' '), http.StatusText(status)...), "\r\n"...)
}

func isFinal(status int) bool { return status >= 200 || status == http.StatusSwitchingProtocols }
