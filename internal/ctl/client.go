package ctl

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"

	"github.com/awsutils/cwproxy/internal/config"
)

// maxAnswerBytes bounds an answer of the API, and a file for it.
const maxAnswerBytes = 256 << 20

// show prints the answer to a GET.
func (s *session) show(path string, filters ...filter) error {
	answer, err := s.call(http.MethodGet, path, nil)
	if err != nil {
		return err
	}
	return s.print(answer, filters...)
}

// change makes a call that changes something, and prints done if it did.
func (s *session) change(method, path string, body []byte, done string) error {
	answer, err := s.call(method, path, body)
	if err != nil {
		return err
	}
	if s.JSON {
		return s.print(answer)
	}
	_, err = fmt.Fprintln(s.stdout, printable(done))
	return err
}

// withQuery adds names and values to a path, except those whose value is empty.
func withQuery(path string, pairs ...string) string {
	query := url.Values{}
	for i := 0; i+1 < len(pairs); i += 2 {
		if pairs[i+1] != "" {
			query.Set(pairs[i], pairs[i+1])
		}
	}
	return strings.TrimSuffix(path+"?"+query.Encode(), "?")
}

// call makes one call to the API, and returns the body of a successful answer.
func (s *session) call(method, path string, body []byte) ([]byte, error) {
	stream, err := s.open(s.ctx, method, path, body)
	if err != nil {
		return nil, err
	}
	defer stream.Close()
	answer, err := io.ReadAll(io.LimitReader(stream, maxAnswerBytes))
	if err != nil {
		return nil, fmt.Errorf("read the answer of the admin API: %w", err)
	}
	return answer, nil
}

// open is like call, but leaves the body to be read, for as long as ctx lasts, and closed.
func (s *session) open(ctx context.Context, method, path string, body []byte) (io.ReadCloser, error) {
	key := strings.TrimSpace(s.Key)
	if key == "" {
		return nil, errors.New("no key for the admin API; set ADMIN_API_KEY, or pass --key")
	}
	base, err := baseURL(cmp.Or(strings.TrimSpace(s.Addr), config.DefaultAdminAddr))
	if err != nil {
		return nil, err
	}
	req, err := http.NewRequestWithContext(ctx, method, base+path, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	req.Header.Set("X-API-Key", key)
	if body != nil {
		req.Header.Set("Content-Type", "application/json")
	}
	// A bare transport follows no redirect and uses no proxy, so the key goes nowhere else.
	resp, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(req)
	if err != nil {
		return nil, fmt.Errorf("cannot reach the admin API at %s: %w\nIs cwproxy running with an "+
			"admin key? If it listens elsewhere, set ADMIN_ADDR or pass --addr", base, err)
	}
	if resp.StatusCode/100 == 2 {
		return resp.Body, nil
	}
	defer resp.Body.Close()
	answer, _ := io.ReadAll(io.LimitReader(resp.Body, maxAnswerBytes)) // the status will do without it
	return nil, refusal(base, resp, answer)
}

func refusal(base string, resp *http.Response, answer []byte) error {
	var body struct{ Error string }
	switch {
	case json.Unmarshal(answer, &body) != nil || body.Error == "":
		return fmt.Errorf("%s answered %s; is that the admin API's address?", base, resp.Status)
	case resp.StatusCode == http.StatusUnauthorized:
		return fmt.Errorf("%s refused the key; check ADMIN_API_KEY or --key", base)
	default:
		return fmt.Errorf("%s (%d)", body.Error, resp.StatusCode)
	}
}

// baseURL also takes the address that the proxy was told to listen on, such as ":9180".
func baseURL(addr string) (string, error) {
	if strings.HasPrefix(addr, "http://") || strings.HasPrefix(addr, "https://") {
		return strings.TrimRight(addr, "/"), nil
	}
	host, port, err := net.SplitHostPort(addr)
	if err != nil {
		return "", fmt.Errorf("bad address %q; want a host and port such as %s, or a URL",
			addr, config.DefaultAdminAddr)
	}
	if host == "" || net.ParseIP(host).IsUnspecified() {
		host = "127.0.0.1"
	}
	return "http://" + net.JoinHostPort(host, port), nil
}
