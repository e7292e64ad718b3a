package main

import (
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/awsutils/cwproxy/internal/auth/keys"
	"github.com/awsutils/cwproxy/internal/auth/session"
	"github.com/awsutils/cwproxy/internal/store/bolt"
	"github.com/awsutils/cwproxy/internal/store/datadir"
)

const ssoConfig = `[service]
listen = '${LISTEN}'
data_dir = %q
[cluster]
cluster_key = '` + benchKey + `'
[telemetry]
traffic_log = 'off'
[[directory.user]]
username = 'bench'
mail = 'bench@example.com'
name = 'Bench Mark'
groups = ['staff', 'admins']
[proxy]
signing_enabled = %t
[[proxy.mapping]]
host = 'app.localhost'
service = 'http://${ORIGIN}'
rewrite_host = false
inject_toolbar = false
auth = true
groups = ['staff']
`

// ssoScenarios measures what a signed-in user adds to a route. Every contender gets the cookie.
func ssoScenarios() []scenario {
	var few, many seededStore
	signatures := cpuInSignatures()
	return []scenario{{
		name:  "sso",
		title: "one signed-in user, among 1 or 100,000 stored sessions; 64 connections, no log",
		contenders: []contender{
			gateway("plain", "[service]\nlisten = '${LISTEN}'\n[telemetry]\ntraffic_log = 'off'\n"+
				"[[proxy.mapping]]\nhost = 'app.localhost'\nservice = 'http://${ORIGIN}'\nrewrite_host = false\n"),
			few.contender("headers", false), many.contender("headers-100k", false),
			few.contender("signed", true), many.contender("signed-100k", true),
		},
		baseline: "plain",
		metrics:  append(requestMetrics(), signatures, signatureTime()),
		targets: []target{
			{contender: "headers", metric: cpuPerRequest(), atMost: 1.2, against: "plain"},
			{contender: "headers-100k", metric: cpuPerRequest(), atMost: 1.2, against: "plain"},
			{contender: "signed", metric: signatures, atMost: 1, above: "headers"},
			{contender: "signed-100k", metric: signatures, atMost: 1, above: "headers-100k"},
		},
		origins: func(ctx context.Context, l *lab) ([]string, error) {
			if err := errors.Join(few.seed(ctx, l, 1), many.seed(ctx, l, 100_000)); err != nil {
				return nil, err
			}
			return apiOrigin(ctx, l)
		},
		before: func(ctx context.Context, t *trial) error {
			cookie := few.or(&many, t.name).cookie
			if err := askAs(ctx, t, cookie); err != nil {
				return err
			}
			if t.name != "plain" && askAs(ctx, t, "cwproxy_sso=wrong") == nil {
				return errors.New("a request without a session was admitted")
			}
			return nil
		},
		load: func(ctx context.Context, t *trial, d time.Duration) (work, error) {
			headers := slices.DeleteFunc(browserHeaders(), func(h string) bool { return strings.HasPrefix(h, "Cookie:") })
			cookie := "Cookie: theme=dark; " + few.or(&many, t.name).cookie
			stopTiming := timeSignatures(t)
			done, err := t.wrk(ctx, d, t.url(apiPath), append(headers, "Host: app.localhost", cookie)...)
			signature, timingErr := stopTiming()
			done.signature = signature
			return done, errors.Join(err, timingErr)
		},
	}}
}

// askAs fails unless the origin answers. The load alone would count a redirect to sign in as served.
func askAs(ctx context.Context, t *trial, cookie string) error {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, t.url(apiPath), nil)
	if err != nil {
		return err
	}
	req.Host = "app.localhost"
	req.Header.Set("Cookie", cookie)
	var answer strings.Builder
	if _, err = send(req, &answer); err == nil && answer.String() != apiAnswer {
		err = fmt.Errorf("GET %s: got %q, want %q", apiPath, answer.String(), apiAnswer)
	}
	return err
}

// cpuInSignatures is CPU per request, in units of one Ed25519 signature. Signing should add at
// most 1 to it.
func cpuInSignatures() metric {
	return metric{"CPU in signatures", 2, func(s sample) float64 {
		return s.cpu.Seconds() / float64(s.requests) / s.signature.Seconds()
	}}
}

func signatureTime() metric {
	return metric{"µs/signature", 1, func(s sample) float64 { return s.signature.Seconds() * 1e6 }}
}

// timeSignatures makes a few bare signatures in every turn until stop is called, which returns the
// CPU time of one. They run on the proxy's core and in the same seconds as its load, because the
// speed of a shared machine differs from core to core and from minute to minute.
func timeSignatures(t *trial) (stop func() (time.Duration, error)) {
	const batch = 10
	key, payload := ed25519.NewKeyFromSeed([]byte(benchKey)), make([]byte, 128)
	sign := func() {
		for range batch {
			ed25519.Sign(key, payload)
		}
	}
	var total, count time.Duration
	stopSigning := repeat(turn, func() error {
		took, err := cpuTimeOn(t.proxyCPUs, sign, sign) // the first batch warms the caches
		total, count = total+took, count+batch
		return err
	})
	return func() (time.Duration, error) {
		err := stopSigning()
		return total / count, err
	}
}

// A seededStore is a store with sessions in it, and the cookie of one.
type seededStore struct {
	dir    datadir.Dir
	cookie string
}

func (s *seededStore) or(many *seededStore, contender string) *seededStore {
	if strings.HasSuffix(contender, "-100k") {
		return many
	}
	return s
}

func (s *seededStore) seed(ctx context.Context, l *lab, count int) error {
	var err error
	if s.dir, err = datadir.Make(filepath.Join(l.root, "sessions-"+strconv.Itoa(count))); err != nil {
		return err
	}
	file, err := bolt.Open(s.dir.StorePath(), slog.Default())
	if err != nil {
		return err
	}
	sessions := session.New(file, keys.New(benchKey))
	begin := func(user string) (string, error) {
		return sessions.Begin(ctx, &session.Session{
			Kind: session.Host, Host: "app.localhost", Provider: session.Internal, Method: "password",
			Subject: user, User: user, AuthTime: time.Now(), Expires: time.Now().Add(12 * time.Hour),
		})
	}
	errs := make([]error, 5000) // one for each writer; so many make large commits
	var writers sync.WaitGroup
	for w := range errs {
		writers.Go(func() {
			for i := 1 + w; i < count && errs[w] == nil; i += len(errs) {
				_, errs[w] = begin("user" + strconv.Itoa(i))
			}
		})
	}
	writers.Wait()
	cookie, err := begin("bench")
	s.cookie = "cwproxy_sso=" + cookie
	return errors.Join(append(errs, err, file.Close())...)
}

// contender runs on a copy, since a store has one holder. Should the copy fail, so does askAs.
func (s *seededStore) contender(name string, signed bool) contender {
	return contender{name: name, ours: true, command: func(t *trial) command {
		dir := filepath.Join(t.dir, "data")
		if err := os.CopyFS(dir, os.DirFS(string(s.dir))); err != nil {
			fmt.Fprintln(os.Stderr, "copying the store:", err)
		}
		return gateway(name, fmt.Sprintf(ssoConfig, dir, signed)).command(t)
	}}
}
