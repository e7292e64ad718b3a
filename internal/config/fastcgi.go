package config

import (
	"net/url"
	"regexp"
	"slices"
	"strings"
	"time"
)

// The schemes of FastCGI backends.
const (
	SchemeFastCGI    = "fastcgi"
	SchemeFastCGITLS = "fastcgi+tls"
)

// IsFastCGI reports whether a backend speaks FastCGI.
func IsFastCGI(backend *url.URL) bool {
	return backend != nil && (backend.Scheme == SchemeFastCGI || backend.Scheme == SchemeFastCGITLS)
}

// FastCGI says how a pool's fastcgi:// backends are asked to run scripts.
type FastCGI struct {
	// FCGIScriptRoot is the absolute path of the scripts on the backend. FastCGI backends need it.
	FCGIScriptRoot string `toml:"fcgi_script_root" kind:"line"`
	// FCGIIndex is the script, under the root, that gets every path that names no other.
	FCGIIndex string `toml:"fcgi_index" default:"index.php" kind:"line"`
	// FCGISplitPath holds the endings that mark a script in a path. What follows is PATH_INFO.
	FCGISplitPath []string `toml:"fcgi_split_path" default:".php" kind:"line"`
	// FCGIEnv holds further variables. They take the place of computed ones of the same name.
	FCGIEnv map[string]string `toml:"fcgi_env" secret:"true"`
	// FCGIInjectIdentity names the verified caller in HEXON_USER and its companions.
	FCGIInjectIdentity bool `toml:"fcgi_inject_identity" default:"true"`
	// FCGIBufferBody is the largest body of unknown length to collect. Zero refuses them with 411.
	FCGIBufferBody int64 `toml:"fcgi_buffer_body" kind:"size"`

	// FCGIDialTimeout bounds making a connection.
	FCGIDialTimeout time.Duration `toml:"fcgi_dial_timeout" default:"5s"`
	// FCGIReadTimeout bounds all the waits for one response together. Zero is no limit.
	FCGIReadTimeout time.Duration `toml:"fcgi_read_timeout" default:"60s"`
	// FCGIWriteTimeout bounds a pause in which the backend takes none of the request.
	FCGIWriteTimeout time.Duration `toml:"fcgi_write_timeout" default:"10s"`
	// FCGIIdleTimeout is how long an unused connection is kept.
	FCGIIdleTimeout time.Duration `toml:"fcgi_idle_timeout" default:"90s"`
	// FCGIMaxIdle bounds the unused connections to each backend. Zero keeps none.
	FCGIMaxIdle int `toml:"fcgi_max_idle_conns" default:"32" min:"0"`
}

var (
	absolutePath = regexp.MustCompile(`^(/|[A-Za-z]:[/\\])`) // the backend's system may not be ours
	cgiVariable  = regexp.MustCompile(`^[A-Za-z_][\w.-]*$`)
)

func (f *FastCGI) check(c *checker) {
	pool := enclosing[Pool](c)
	if slices.Contains(pool.Backends, nil) {
		return // it has been reported, and may have been meant as FastCGI
	}
	if !slices.ContainsFunc(pool.Backends, IsFastCGI) {
		f.warnUnused(c)
		return
	}
	if pool.Consul != nil || slices.ContainsFunc(pool.Backends, func(u *url.URL) bool { return !IsFastCGI(u) }) {
		c.fail(&pool.Backends, "FastCGI and HTTP backends cannot share a pool; give each kind its own")
	}
	if pool.GRPC {
		c.fail(&pool.GRPC, "FastCGI cannot carry gRPC; remove this")
	}
	f.checkScripts(c)
	if route := enclosing[Route](c); route != nil {
		inherit := func(own, routes *time.Duration) {
			if !c.given(own) && c.given(routes) {
				*own = *routes
			}
		}
		inherit(&f.FCGIDialTimeout, &route.Timeouts.Connect)
		inherit(&f.FCGIWriteTimeout, &route.Timeouts.Send)
		inherit(&f.FCGIReadTimeout, &route.Timeouts.Read)
	}
}

func (f *FastCGI) checkScripts(c *checker) {
	if !absolutePath.MatchString(f.FCGIScriptRoot) {
		c.fail(&f.FCGIScriptRoot, `FastCGI needs %s, the absolute path of the scripts on the backend, `+
			`such as "/var/www/html"`, c.say("fcgi_script_root", "script_root"))
	}
	if strings.Trim(f.FCGIIndex, "/") == "" || slices.Contains(strings.Split(f.FCGIIndex, "/"), "..") {
		c.fail(&f.FCGIIndex, `want a script under the root, such as "index.php"`)
	}
	for _, ending := range f.FCGISplitPath {
		if ending == "" || strings.Contains(ending, "/") {
			c.fail(&f.FCGISplitPath, `want endings of file names, such as ".php"`)
		}
	}
	for name, value := range f.FCGIEnv {
		switch {
		case !cgiVariable.MatchString(name):
			c.failEntry(&f.FCGIEnv, name, `want a variable's name, such as "APP_ENV"`)
		case name == "CONTENT_LENGTH":
			c.failEntry(&f.FCGIEnv, name, "must match each request's body; remove this")
		case len(name)+len(value) > 65000:
			c.failEntry(&f.FCGIEnv, name, "want at most 65000 bytes, which is what a record holds")
		}
	}
}

func (f *FastCGI) warnUnused(c *checker) {
	for _, field := range []any{
		&f.FCGIScriptRoot, &f.FCGIIndex, &f.FCGISplitPath, &f.FCGIEnv, &f.FCGIInjectIdentity,
		&f.FCGIBufferBody, &f.FCGIDialTimeout, &f.FCGIReadTimeout, &f.FCGIWriteTimeout,
		&f.FCGIIdleTimeout, &f.FCGIMaxIdle,
	} {
		if c.given(field) {
			c.warn(field, "has no effect, as no backend beside it begins with fastcgi://")
		}
	}
}

func (s *Shadow) check(c *checker) {
	if IsFastCGI(s.Backend) {
		c.fail(&s.Backend, "a shadow has no FastCGI settings; put the backend in a named pool, and mirror to that")
	}
}

type jsonFastCGI struct {
	// FastCGI makes the servers FastCGI backends, such as PHP-FPM.
	FastCGI *jsonScripts `json:"fastcgi"`
}

// jsonScripts says how FastCGI servers are asked to run scripts.
type jsonScripts struct {
	// ScriptRoot is the absolute path of the scripts on the server.
	ScriptRoot string `json:"script_root" kind:"line"`
	// Index is the script, under the root, that gets every path that names no other.
	Index string `json:"index" default:"index.php" kind:"line"`
	// SplitPath holds the endings that mark a script in a path. What follows is PATH_INFO.
	SplitPath []string `json:"split_path" default:".php" kind:"line"`
	// Env holds further variables. They take the place of computed ones of the same name.
	Env map[string]string `json:"env" secret:"true"`
	// InjectIdentity names the verified caller in HEXON_USER and its companions.
	InjectIdentity bool `json:"inject_identity" default:"true"`
	// BufferBody is the largest body of unknown length to collect. Zero refuses them with 411.
	BufferBody int64 `json:"buffer_body_bytes" kind:"size"`
	// DialTimeout bounds making a connection.
	DialTimeout time.Duration `json:"dial_timeout_ms" unit:"ms" default:"5000"`
	// ReadTimeout bounds all the waits for one response together. Zero is no limit.
	ReadTimeout time.Duration `json:"read_timeout_ms" unit:"ms" default:"60000"`
	// WriteTimeout bounds a pause in which the server takes none of the request.
	WriteTimeout time.Duration `json:"write_timeout_ms" unit:"ms" default:"10000"`
	// IdleTimeout is how long an unused connection is kept.
	IdleTimeout time.Duration `json:"idle_timeout_ms" unit:"ms" default:"90000"`
	// MaxIdle bounds the unused connections to each server. Zero keeps none.
	MaxIdle int `json:"max_idle_conns" default:"32" min:"0"`
}

func (j *jsonScripts) translate(t *translation) {
	for _, backend := range t.pool.Backends {
		switch backend.Scheme {
		case "http":
			backend.Scheme = SchemeFastCGI
		case "https":
			backend.Scheme = SchemeFastCGITLS
		default:
			t.fail(j, "%v", errFastCGISocket)
		}
	}
	f := &t.pool.FastCGI
	t.link(f, j)
	carry(t, &f.FCGIScriptRoot, &j.ScriptRoot)
	carry(t, &f.FCGIIndex, &j.Index)
	carry(t, &f.FCGISplitPath, &j.SplitPath)
	carry(t, &f.FCGIEnv, &j.Env)
	f.FCGIInjectIdentity, f.FCGIBufferBody = j.InjectIdentity, j.BufferBody
	f.FCGIDialTimeout, f.FCGIReadTimeout, f.FCGIWriteTimeout = j.DialTimeout, j.ReadTimeout, j.WriteTimeout
	f.FCGIIdleTimeout, f.FCGIMaxIdle = j.IdleTimeout, j.MaxIdle
}
