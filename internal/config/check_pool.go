package config

import (
	"errors"
	"net/url"
	"path/filepath"
	"slices"
	"strings"
)

var errFastCGISocket = errors.New("FastCGI is not spoken over a Unix socket; have the backend listen on a TCP port")

// parseBackend reads a backend's URL. A socket's path may be relative to dir.
func parseBackend(text, dir string) (string, error) {
	text = strings.TrimSpace(text)
	u, err := url.Parse(text)
	switch {
	case err == nil && u.Scheme == "fastcgi+unix":
		return "", errFastCGISocket
	case err != nil || !IsFastCGI(u) && !slices.Contains([]string{"http", "https", "h2c", "unix"}, u.Scheme):
		return "", errors.New(`want a URL that begins with http://, https://, h2c://, unix://, ` +
			`fastcgi:// or fastcgi+tls://, such as "http://127.0.0.1:8080"`)
	case u.User != nil:
		return "", errors.New("want a URL with no user or password; send those with upstream_headers")
	case strings.ContainsAny(text, "?#"):
		return "", errors.New("want a URL with no query or fragment")
	case IsFastCGI(u) && (u.Port() == "" || strings.Trim(u.Path, "/") != ""):
		return "", errors.New(`want a host and port with no path, such as "fastcgi://127.0.0.1:9000"`)
	case u.Scheme == "unix":
		path := u.Opaque + u.Host + u.Path
		if path == "" {
			return "", errors.New(`want a socket's path, such as "unix:///run/app.sock"`)
		}
		path, err = resolvePath(path, dir)
		return (&url.URL{Scheme: "unix", Path: filepath.ToSlash(path)}).String(), err
	}
	if _, err := parseHost(u.Hostname()); err != nil || strings.HasSuffix(u.Host, ":") {
		return "", errors.New(`want a URL with a host, such as "http://127.0.0.1:8080"`)
	}
	if u.Port() != "" {
		_, err = portFrom(1)(u.Port())
	}
	return u.String(), err
}

func (p *NamedPool) check(c *checker) {
	if len(p.Backends) == 0 && p.Consul == nil {
		c.fail(&p.Backends, "list at least one backend in %s", c.say("service", "servers"))
	}
}

func (p *Pool) check(c *checker) {
	p.checkLengths(c, len(p.Backends))
	secure := slices.ContainsFunc(p.Backends, func(u *url.URL) bool { return u == nil || u.Scheme == "https" })
	if p.EnableHTTP3 && !secure && (p.Consul == nil || p.Consul.Scheme != "https") {
		c.warn(&p.EnableHTTP3, "has no effect, as HTTP/3 needs an https backend")
	}
}

func (l *Link) check(c *checker) {
	c.keyPair(&l.TLSClientCert, &l.TLSClientKey)
	if l.GRPC && l.ProtocolPreference == PreferHTTP1 {
		c.fail(&l.ProtocolPreference, "gRPC needs HTTP/2; remove this, or grpc")
	}
}
