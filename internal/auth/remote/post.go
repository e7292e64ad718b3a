package remote

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/url"
	"strings"
)

// NewClientTrusting is [NewClient] for services under the given authorities. nil is the system's.
func NewClientTrusting(roots *x509.CertPool) *Client {
	c := NewClient()
	c.http.Transport.(*http.Transport).TLSClientConfig = &tls.Config{RootCAs: roots}
	return c
}

// PostForm sends a form. It cuts the answer's body at limit.
func (c *Client) PostForm(ctx context.Context, target string, header http.Header, form url.Values,
	limit int,
) (*Response, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, target, strings.NewReader(form.Encode()))
	if err != nil {
		return nil, withoutURL(err)
	}
	maps.Copy(req.Header, header)
	req.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	res, err := c.http.Do(req)
	if err != nil {
		return nil, withoutURL(err)
	}
	defer res.Body.Close()
	body, err := io.ReadAll(io.LimitReader(res.Body, int64(limit)))
	if err != nil {
		return nil, fmt.Errorf("reading the answer: %w", err)
	}
	return &Response{res.StatusCode, res.Header, body}, nil
}
