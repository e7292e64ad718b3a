package config

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/awsutils/cwproxy/internal/config/tree"
)

var (
	codeBlock = regexp.MustCompile("(?ms)^ *```(toml|json)c? *(\\w*)\n(.*?)^ *```")
	// innerTable matches an example that begins inside a route or a pool.
	innerTable   = regexp.MustCompile(`^(?:\s*#.*\n)*\s*\[+proxy\.(mapping|pool)\.`)
	upstreamName = regexp.MustCompile(`"(?:upstream|mirror)": *("[^"]*")`)
)

func TestEveryExampleLoads(t *testing.T) {
	loaded := 0
	for _, root := range []string{"README.md", "docs", "examples"} {
		err := filepath.WalkDir(filepath.Join("../..", root), func(path string, entry fs.DirEntry, err error) error {
			if err != nil || entry.IsDir() {
				return err
			}
			text, err := os.ReadFile(path)
			for _, src := range examplesIn(path, string(text)) {
				loaded++
				cfg, _, err := Parse(src, exampleEnv(src))
				if err != nil {
					t.Error(err)
					continue
				}
				checkRoundTrip(t, cfg)
			}
			return err
		})
		if err != nil {
			t.Fatal(err)
		}
	}
	if loaded == 0 {
		t.Error("no example was found")
	}
}

func examplesIn(path, text string) []*Source {
	switch extension := filepath.Ext(path); {
	case extension == ".toml", extension == ".json" && isGateway(text):
		return []*Source{{Path: path, Text: []byte(text)}}
	case extension != ".md":
		return nil
	}
	var sources []*Source
	for _, at := range codeBlock.FindAllStringSubmatchIndex(text, -1) {
		format, marker, body := text[at[2]:at[3]], text[at[4]:at[5]], text[at[6]:at[7]]
		if body = wholeExample(format, marker, body); body != "" {
			name := fmt.Sprintf("%s, block at line %d, as .%s", path, 1+strings.Count(text[:at[0]], "\n"), format)
			sources = append(sources, &Source{Path: name, Text: []byte(body)})
		}
	}
	return sources
}

// wholeExample makes a block into a config, or returns "" if it is none.
func wholeExample(format, marker, body string) string {
	switch inner := innerTable.FindStringSubmatch(body); {
	case marker == "fragment":
		return ""
	case marker == "upstream":
		return `{"upstreams": [` + body + `]}`
	case marker == "route":
		var upstreams string
		for _, name := range upstreamName.FindAllStringSubmatch(body, -1) {
			if entry := `{"name": ` + name[1] + `, "servers": [{"unix": "/s"}]},`; !strings.Contains(upstreams, entry) {
				upstreams += entry
			}
		}
		return `{"routes": [` + body + `], "upstreams": [` + upstreams + `]}`
	case format == "json" && !isGateway(body):
		return ""
	case inner != nil && inner[1] == "pool":
		return "[[proxy.pool]]\nname = 'example'\nservice = 'http://example'\n" + body
	case inner != nil:
		return "[[proxy.mapping]]\nhost = 'example'\nservice = 'http://example'\n" + body
	}
	return body
}

var gatewayStart = regexp.MustCompile(`"(server|upstreams|routes)"\s*:\s*[\[{]`)

// isGateway tells a config from other JSON, such as a log entry.
func isGateway(text string) bool {
	root, err := tree.ParseJSON([]byte(text))
	if err != nil {
		return gatewayStart.MatchString(text)
	}
	for _, key := range []string{"server", "upstreams", "routes", "tls", "admin", "telemetry", "otel"} {
		if member := root.Get(key); member != nil && member.Kind >= tree.List {
			return true
		}
	}
	return false
}

// exampleEnv gives a likely value to each variable that an example names.
func exampleEnv(src *Source) func(string) (string, bool) {
	return func(name string) (string, bool) {
		value := strings.Repeat("ab", 32)
		switch {
		case name == "ADMIN_PORT":
			value = "9180"
		case name == "REDIS_URL":
			value = "redis://127.0.0.1:6379"
		case name == "BLUE", name == "GREEN":
			value = "http://" + strings.ToLower(name) + ".localhost"
		case strings.HasSuffix(name, "_ENDPOINT"):
			value = "http://127.0.0.1:4318"
		case strings.HasSuffix(name, "PORT"):
			value = "3000"
		case strings.HasSuffix(name, "HOST"):
			value = "127.0.0.1"
		}
		if !strings.Contains(string(src.Text), "${"+name+"}") {
			return "", false
		}
		return value, true
	}
}
