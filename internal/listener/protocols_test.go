package listener

import (
	"bufio"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"strings"
	"testing"
	"time"

	h "github.com/awsutils/cwproxy/e2e/harness"
)

func TestNothingIsInvented(t *testing.T) {
	eachProtocol(t, func(t *testing.T, p h.Protocol, engine func(*Options)) {
		r := start(t, func(w http.ResponseWriter, r *http.Request) {
			fmt.Fprint(w, "<html>", r.ContentLength, r.TLS != nil, HandshakeOf(r).Fingerprint)
		}, engine, func(o *Options) {
			o.Service.PublicPort = 443
			o.Fingerprint = func(hello *tls.ClientHelloInfo, _ bool) string { return " " + hello.ServerName }
		})
		resp, want, altSvc := r.get(p), "<html>0 false", ""
		if p.Secure() {
			want = "<html>0 true app.test"
		}
		if p == h.HTTPS || p == h.HTTP2 {
			altSvc = `h3=":443"; ma=86400`
		}
		expectText(t, resp, want)
		if resp.Header["Content-Type"] != nil || resp.Header.Get("Alt-Svc") != altSvc {
			t.Errorf("the header is %v", resp.Header)
		}
	})
}

func TestBodyAndTrailerArrive(t *testing.T) {
	eachProtocol(t, func(t *testing.T, p h.Protocol, engine func(*Options)) {
		r := start(t, func(w http.ResponseWriter, r *http.Request) {
			trailer := r.Trailer
			n, err := io.Copy(io.Discard, r.Body)
			fmt.Fprintln(w, n, err, trailer.Get("Sum"))
		}, engine)
		resp, err := r.do(p, http.MethodPut, io.MultiReader(strings.NewReader(strings.Repeat("a", 3e6))), nil)
		must(t, err)
		expectText(t, resp, "3000000 <nil> 7\n")
	})
}

func TestTooManyFieldsAreRefused(t *testing.T) {
	eachProtocol(t, func(t *testing.T, p h.Protocol, engine func(*Options)) {
		header := http.Header{"X-Many": strings.Split(strings.Repeat("a", 21), "")}
		resp, err := start(t, http.NotFound, engine).do(p, http.MethodGet, nil, header)
		must(t, err)
		defer resp.Body.Close()
		if resp.StatusCode != http.StatusRequestHeaderFieldsTooLarge {
			t.Errorf("got %s", resp.Status)
		}
	})
}

func TestAbortIsAnErrorAtTheClient(t *testing.T) {
	eachProtocol(t, func(t *testing.T, p h.Protocol, engine func(*Options)) {
		seen := make(chan struct{})
		resp := start(t, func(w http.ResponseWriter, _ *http.Request) {
			fmt.Fprint(w, "part")
			_ = http.NewResponseController(w).Flush()
			<-seen
			panic(http.ErrAbortHandler)
		}, engine).get(p)
		close(seen)
		if body, err := io.ReadAll(resp.Body); err == nil {
			t.Errorf("%q passed for a whole body", body)
		}
	})
}

func TestPausesTimeOut(t *testing.T) {
	eachProtocol(t, func(t *testing.T, p h.Protocol, engine func(*Options)) {
		failed := make(chan error, 1)
		r := start(t, func(w http.ResponseWriter, r *http.Request) {
			_, err := io.Copy(io.Discard, r.Body)
			for piece := make([]byte, 32<<10); err == nil; {
				_, err = w.Write(piece)
			}
			failed <- err
		}, engine, func(o *Options) {
			o.Service.BodyTimeout, o.Service.WriteTimeout = 200*time.Millisecond, time.Second
		})
		stalled, feed := io.Pipe()
		go func() {
			if resp, err := r.do(p, http.MethodPost, stalled, nil); err == nil {
				_ = resp.Body.Close()
			}
		}()
		if err := <-failed; !errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("a stalled upload ended with %v", err)
		}
		_ = feed.Close()

		defer r.get(p).Body.Close()
		select {
		case err := <-failed:
			t.Log("the write failed as it should:", err)
		case <-time.After(h.Patience / 2):
			t.Error("a client that reads nothing was not dropped")
		}
	})
}

func TestShutdownLetsAnExchangeFinish(t *testing.T) {
	eachProtocol(t, func(t *testing.T, p h.Protocol, engine func(*Options)) {
		finish := make(chan struct{})
		r := start(t, func(w http.ResponseWriter, _ *http.Request) {
			_ = http.NewResponseController(w).Flush()
			<-finish
			fmt.Fprint(w, "whole")
		}, engine)
		resp := r.get(p)
		ended := make(chan error)
		go func() { ended <- r.shutdown(t.Context()) }()
		select {
		case err := <-ended:
			t.Fatalf("the shutdown ended early, with %v", err)
		case <-time.After(http3Linger + 300*time.Millisecond):
		}
		close(finish)
		expectText(t, resp, "whole")
		must(t, <-ended)
	})
}

func TestShutdownCutsWhatTakesTooLong(t *testing.T) {
	eachProtocol(t, func(t *testing.T, p h.Protocol, engine func(*Options)) {
		r := start(t, func(w http.ResponseWriter, r *http.Request) {
			_ = http.NewResponseController(w).Flush()
			<-r.Context().Done()
			panic(http.ErrAbortHandler)
		}, engine)
		resp := r.get(p)
		ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
		defer cancel()
		err := r.shutdown(ctx)
		if _, readErr := io.ReadAll(resp.Body); err == nil || readErr == nil {
			t.Errorf("the shutdown gave %v, and the client got %v", err, readErr)
		}
	})
}

func TestBriskTLSClientMayPipelineAndSplitRecords(t *testing.T) {
	r := start(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Date", "now")
		w.Header().Set("Content-Length", fmt.Sprint(len(r.URL.Path)))
		fmt.Fprint(w, r.URL.Path)
	}, func(o *Options) { o.Service.HTTP3.Enabled = false })
	socket, err := net.Dial("tcp", r.secure)
	must(t, err)
	conn := tls.Client(halving{socket}, r.ca.ClientConfig("app.test"))
	defer conn.Close()
	must(t, conn.SetDeadline(time.Now().Add(h.Patience)))
	answers := bufio.NewReader(conn)
	for i := range 200 {
		paths := []string{"/" + strings.Repeat("a", i*i)}
		if i%25 == 24 {
			paths = append(paths, "/second", "/third")
		}
		for _, path := range paths {
			_, err := io.WriteString(conn, h.Get(path))
			must(t, err)
		}
		for _, path := range paths {
			resp, err := http.ReadResponse(answers, nil)
			must(t, err)
			expectText(t, resp, path)
		}
	}
}

// halving sends every write of odd length in two parts.
type halving struct{ net.Conn }

func (c halving) Write(p []byte) (int, error) {
	first := len(p) / 2 * (len(p) % 2)
	if _, err := c.Conn.Write(p[:first]); err != nil {
		return 0, err
	}
	n, err := c.Conn.Write(p[first:])
	return first + n, err
}
