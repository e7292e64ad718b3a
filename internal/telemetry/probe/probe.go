// Package probe checks the application's health endpoints, and writes an entry for each check.
package probe

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/url"
	"runtime/debug"
	"strings"
	"sync"
	"time"

	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/field"
	"github.com/awsutils/cwproxy/internal/telemetry/decode"
	"github.com/awsutils/cwproxy/internal/telemetry/entry"
	"github.com/awsutils/cwproxy/internal/telemetry/mask"
)

const maxHeadBytes = 64 << 10

// Options say what to probe.
type Options struct {
	Config config.Telemetry
	// Outlet gets the entries, and Log the prober's own troubles.
	Outlet *entry.Outlet
	Log    *slog.Logger
}

// Start probes each health URL at once and then at every interval, none waiting for another. A
// probe that stop cuts short leaves no entry.
func Start(opts Options) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	seen := map[string]bool{}
	for _, u := range opts.Config.HealthURLs {
		if opts.Config.HealthInterval > 0 && !seen[u.String()] {
			seen[u.String()] = true
			running.Go(func() { newProber(opts, u).run(ctx) })
		}
	}
	return func() {
		cancel()
		running.Wait()
	}
}

// A prober checks one URL.
type prober struct {
	Options
	url     *url.URL
	client  *http.Client
	encoder *entry.Encoder
}

func newProber(opts Options, u *url.URL) *prober {
	c := opts.Config
	return &prober{
		Options: opts,
		url:     u,
		client: &http.Client{
			// Each probe has a new connection, as an application that accepts none is not healthy.
			Transport: &http.Transport{
				DisableKeepAlives: true, DisableCompression: true, MaxResponseHeaderBytes: maxHeadBytes,
			},
			CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
			Timeout:       cmp.Or(c.HealthTimeout, c.HealthInterval),
		},
		encoder: entry.NewEncoder(entry.Options{
			Full: true, Probe: true, Secrets: mask.New(c.LogRedact),
			Decompressor: decode.NewDecompressor(c.CaptureBodyBytes),
		}),
	}
}

func (p *prober) run(ctx context.Context) {
	ticker := time.NewTicker(p.Config.HealthInterval)
	defer ticker.Stop()
	for {
		p.check(ctx)
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return
		}
	}
}

func (p *prober) check(ctx context.Context) {
	defer func() {
		if cause := recover(); cause != nil {
			p.Log.Error("a health entry was lost to a panic", "panic", cause, "stack", string(debug.Stack()))
		}
	}()
	h := entry.Health{URL: p.url.String(), Start: time.Now(), Request: entry.Request{
		Method: http.MethodGet, Host: p.url.Host, Path: p.url.EscapedPath(), Query: p.url.RawQuery,
		Header: field.List{{Name: "User-Agent", Value: "cwproxy-health"}},
	}}
	response, err := p.get(ctx, h.Request.Header.Header())
	if ctx.Err() != nil && (err != nil || response.Body.Unfinished) {
		return
	}
	if err != nil {
		text := []byte(p.explain(err))
		response.Body = entry.Body{Captured: text, Size: int64(len(text))}
	}
	h.Delay, h.Response = time.Since(h.Start), response
	h.Up = response.Status >= http.StatusOK && response.Status < http.StatusBadRequest
	app, _ := p.Outlet.Wants()
	line := p.encoder.EncodeHealth(app, &h)
	p.Outlet.Write(&line)
}

// get asks for the URL, and reads no more of the body than is logged.
func (p *prober) get(ctx context.Context, header http.Header) (entry.Response, error) {
	req := &http.Request{Method: http.MethodGet, URL: p.url, Header: header, Host: hostHeader(p.url)}
	resp, err := p.client.Do(req.WithContext(ctx))
	if err != nil {
		return entry.Response{}, err
	}
	defer resp.Body.Close()
	limit := p.Config.CaptureBodyBytes
	data, err := io.ReadAll(io.LimitReader(resp.Body, int64(limit)+1))
	return entry.Response{Status: resp.StatusCode, Header: field.ListOf(resp.Header), Body: entry.Body{
		Captured: data[:min(len(data), limit)], Size: int64(len(data)), Unfinished: err != nil,
	}}, nil
}

// explain says why there was no answer, without repeating the URL and any secret in it.
func (p *prober) explain(err error) string {
	failure, ok := errors.AsType[*url.Error](err)
	switch {
	case !ok:
		return err.Error()
	case failure.Timeout():
		return fmt.Sprintf("no answer within %v", p.client.Timeout)
	}
	return failure.Err.Error()
}

// hostHeader leaves out the scheme's own port, as virtual hosts expect.
func hostHeader(u *url.URL) string {
	if u.Scheme == "https" {
		return strings.TrimSuffix(u.Host, ":443")
	}
	return strings.TrimSuffix(u.Host, ":80")
}
