package route

import (
	"net/http"
	"strings"
)

const (
	maxName = 254 // with a trailing dot
	maxPort = len("65535")
)

// splitHost parts a host from its port, if any. It refuses what parsers disagree on.
func splitHost(host string) (name, port string, ok bool) {
	name = host
	if colon := strings.LastIndexByte(host, ':'); colon > strings.LastIndexByte(host, ']') {
		name, port = host[:colon], host[colon+1:]
	}
	if len(name) > maxName || len(port) > maxPort || strings.HasPrefix(port, "0") ||
		strings.Trim(port, "0123456789") != "" || len(port) == maxPort && port > "65535" {
		return "", "", false
	}
	if strings.HasPrefix(name, "[") && strings.HasSuffix(name, "]") {
		return name, port, strings.Trim(name[1:len(name)-1], "0123456789abcdefABCDEF:.") == ""
	}
	for i := range len(name) {
		switch c := lower(name[i]); {
		case 'a' <= c && c <= 'z', '0' <= c && c <= '9', c == '-', c == '_':
		case c == '.' && i > 0 && name[i-1] != '.':
		default:
			return "", "", false
		}
	}
	return name, port, true
}

func lower(c byte) byte {
	if 'A' <= c && c <= 'Z' {
		return c + 'a' - 'A'
	}
	return c
}

// hostKey returns the key in [Table.hosts] of a configured host.
func hostKey(host string) (key string, ok bool) {
	host, wildcard := strings.CutPrefix(host, "*.")
	name, port, ok := splitHost(host)
	key = strings.ToLower(strings.TrimSuffix(name, "."))
	if wildcard {
		key = "." + key
	}
	if port != "" {
		key += ":" + port
	}
	return key, ok && name != ""
}

// treesOf appends the trees that serve r's host, the most specific first. It reports false for a
// host that cannot be trusted to mean one thing.
func (t *Table) treesOf(trees []*node, r *http.Request, keepDot bool) ([]*node, bool) {
	if len(t.hosts) > 0 {
		name, port, ok := splitHost(r.Host)
		if !ok {
			return trees, false
		}
		if !keepDot {
			name = strings.TrimSuffix(name, ".")
		}
		if port == "" && r.TLS != nil {
			port = "443"
		} else if port == "" {
			port = "80"
		}
		trees = t.namedTrees(trees, name, port)
	}
	if t.anyHost != nil {
		trees = append(trees, t.anyHost)
	}
	return trees, true
}

func (t *Table) namedTrees(trees []*node, name, port string) []*node {
	var room [maxName + len(":") + maxPort]byte
	for i := range len(name) {
		room[i] = lower(name[i])
	}
	key := append(append(room[:len(name)], ':'), port...)
	for i := range len(name) {
		if i > 0 && name[i] != '.' {
			continue
		}
		if tree := t.hosts[string(key[i:])]; tree != nil {
			trees = append(trees, tree)
		}
		if tree := t.hosts[string(key[i:len(name)])]; tree != nil {
			trees = append(trees, tree)
		}
	}
	return trees
}
