package harness

import (
	"maps"
	"net"
	"regexp"
	"strings"
	"sync"
	"testing"
)

// A Proxy is a running cwproxy.
type Proxy struct {
	*Process

	// Addr is the host and port of its first listener, and URL the same after "http://".
	Addr string
	URL  string

	mu      sync.Mutex
	clients []*Conn
}

var listening = regexp.MustCompile(`msg=listening addr=(\S+)\s`)

// Start runs cwproxy and waits until it listens. Unless opts sets PROXY_PORT, that variable holds a
// free port, which a config file can use too. Health probes are off unless it sets HEALTH_INTERVAL.
func Start(tb testing.TB, opts Options) *Proxy {
	tb.Helper()
	opts.Path = opts.executable(tb) // a port would not stay free during the build
	given := opts.Env
	for tries := 1; ; tries++ {
		opts.Env = Env{"PROXY_PORT": FreePort(tb), "HEALTH_INTERVAL": "0"}
		maps.Copy(opts.Env, given)
		process := Spawn(tb, opts)
		Eventually(tb, "the proxy to listen", func() bool {
			return process.Exited() || listening.MatchString(process.Stderr())
		})
		if match := listening.FindStringSubmatch(process.Stderr()); match != nil {
			p := &Proxy{Process: process, Addr: match[1], URL: "http://" + match[1]}
			tb.Cleanup(p.hangUp)
			return p
		}
		if tries == 5 || !strings.Contains(process.Stderr(), "already in use") {
			tb.Fatalf("the proxy exited with code %d before it listened", process.Wait())
		}
	}
}

// Sidecar runs cwproxy in front of the app at a host and port. Later variables override earlier.
func Sidecar(tb testing.TB, app string, envs ...Env) *Proxy {
	tb.Helper()
	host, port, err := net.SplitHostPort(app)
	if err != nil {
		tb.Fatal(err)
	}
	env := Env{"APP_NAME": "app", "APP_HOST": host, "APP_PORT": port}
	for _, more := range envs {
		maps.Copy(env, more)
	}
	return Start(tb, Options{Env: env})
}

// EachEngine runs test once for each HTTP/1.1 engine, in parallel with each other and with other
// tests. The variables that it is given select the engine.
func EachEngine(t *testing.T, test func(t *testing.T, engine Env)) {
	t.Parallel()
	for _, engine := range []string{"native", "std"} {
		t.Run(engine, func(t *testing.T) {
			t.Parallel()
			test(t, Env{"HTTP_ENGINE": engine})
		})
	}
}

// Dial connects a raw client.
func (p *Proxy) Dial() *Conn {
	p.tb.Helper()
	socket, err := net.DialTimeout("tcp", p.Addr, Patience)
	if err != nil {
		p.tb.Fatal(err)
	}
	c := newConn(p.tb, socket)
	p.mu.Lock()
	defer p.mu.Unlock()
	p.clients = append(p.clients, c)
	return c
}

// Send connects a raw client and sends data.
func (p *Proxy) Send(data string) *Conn {
	p.tb.Helper()
	c := p.Dial()
	c.Send(data)
	return c
}

// hangUp closes the clients, so that the proxy has nobody to wait for when it stops.
func (p *Proxy) hangUp() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, c := range p.clients {
		_ = c.Close()
	}
}
