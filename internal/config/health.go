package config

import (
	"cmp"
	"errors"
	"net"
	"net/url"
	"strings"
)

const defaultHealthPath = "/health"

// parseHealthURLs reads a list of URLs that may each leave out any part, and fills those in.
func parseHealthURLs(text, appHost, appPort string) ([]*url.URL, error) {
	return parseEach(splitList(text), healthParser(appHost, appPort))
}

// healthParser returns a parser for the items of one list, of which the first lends the others its path.
func healthParser(appHost, appPort string) parser[*url.URL] {
	defaults := healthDefaults{host: appHost, httpPort: appPort, path: url.URL{Path: defaultHealthPath}}
	first := true
	return func(item string) (*url.URL, error) {
		u, err := defaults.resolve(item)
		if first && err == nil {
			defaults.httpPort, defaults.path = "80", *u
		}
		first = false
		return u, err
	}
}

// healthDefaults holds the parts that a health URL may leave out.
type healthDefaults struct {
	host     string
	httpPort string
	path     url.URL // only its path is used, in the spelling it was given
}

func (d healthDefaults) resolve(text string) (*url.URL, error) {
	errForm := errors.New("want [http[s]://][host][:port][/path], such as /health or :9000/ready")
	if !strings.HasPrefix(text[max(0, strings.IndexAny(text, ":/?")):], "://") {
		text = "http://" + text
	}
	u, err := url.Parse(text)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || strings.ContainsAny(text, " #") {
		return nil, errForm
	}
	if u.User != nil {
		return nil, errors.New("want a URL with no user or password, as it is shown and logged")
	}
	if u.Scheme == "https" {
		d.httpPort = "443"
	}
	host, hostErr := parseHost(cmp.Or(u.Hostname(), d.host))
	port, portErr := portFrom(1)(cmp.Or(u.Port(), d.httpPort))
	if hostErr != nil || portErr != nil || strings.HasSuffix(u.Host, ":") {
		return nil, errForm
	}
	u.Host = net.JoinHostPort(host, port)
	if u.Path == "" {
		u.Path, u.RawPath = d.path.Path, d.path.RawPath
	}
	return u, nil
}
