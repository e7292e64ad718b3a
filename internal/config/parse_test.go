package config

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"

	"github.com/awsutils/cwproxy/internal/config/bind"
)

// aRoute is the least route, to which a test may add keys.
const aRoute = "[[proxy.mapping]]\nservice = 'http://a'\n"

// parseText reads a file in either format, with an environment given as NAME=value.
func parseText(text string, env ...string) (*Config, Problems, error) {
	return Parse(&Source{Path: "/etc/gw", Text: []byte(text)}, func(name string) (string, bool) {
		for _, entry := range env {
			if value, ok := strings.CutPrefix(entry, name+"="); ok {
				return value, true
			}
		}
		return "", false
	})
}

func mustParse(t *testing.T, text string, env ...string) *Config {
	t.Helper()
	cfg, _, err := parseText(text, env...)
	if err != nil {
		t.Fatalf("%v\nin:\n%s", err, text)
	}
	return cfg
}

// wantProblem fails unless text has exactly one problem, whose message holds want.
func wantProblem(t *testing.T, text, want string, env ...string) {
	t.Helper()
	_, _, err := parseText(text, env...)
	if problems, _ := errors.AsType[Problems](err); len(problems) != 1 || !strings.Contains(err.Error(), want) {
		t.Errorf("%s\ngot  %v\nwant %s", text, err, want)
	}
}

func wantEqual[T any](t *testing.T, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got  %+v\nwant %+v", got, want)
	}
}

// checkRoundTrip fails unless cfg, once printed, loads to the same model but for its secrets.
func checkRoundTrip(t *testing.T, cfg *Config) {
	t.Helper()
	printed := Print(cfg)
	// These two are refused while masked, as a cluster must never run on a key that everyone knows.
	back := mustParse(t, strings.NewReplacer(
		`cluster_key = "`+bind.Mask, `cluster_key = "`+cfg.Cluster.Key,
		`redis = "`+bind.Mask, `redis = "`+cfg.Cluster.Redis,
	).Replace(string(printed)))
	if again := Print(back); !bytes.Equal(again, printed) {
		t.Errorf("printed as\n%s\nand then as\n%s", printed, again)
	}
	if !bytes.Contains(printed, []byte(bind.Mask)) {
		wantEqual(t, back, cfg)
	}
}

const richTOML = `
[service]
listen = "127.0.0.1:8080"
listen_tls = ":8443"
tls_cert = "certs/a.pem"
tls_key = "/keys/a.pem"
trusted_proxies = "10.1.2.3/8"
http2.max_frame_size = "32KB"
log_level = "WARN"
[telemetry]
log_redact = ["password,token"]
health_urls = [":9000/up", "other"]
[proxy]
headers = { Server = "-" }
[[proxy.pools]]
name = "api"
service = ["http://a:1", "unix:run/a.sock"]
proxy_protocol_version = "v1"
[proxy.pools.connection_pool]
[[proxy.mapping]]
host = "Shop.example.com"
path = '^/v\d+/'
pool = "api"
headers = {}
max_bytes = 1_024
allowed_methods = ["get"]
[proxy.mapping.retry]
enabled = true
retry_on = [500, "502-504", "retriable-4xx"]
[[proxy.mappings]]
path_prefix = "/café"
respond = { body = """
a "$${b}" \\
""" }
`

func TestTOMLReachesTheModel(t *testing.T) {
	cfg := mustParse(t, richTOML)
	s, first, second := cfg.Service, &cfg.Proxy.Routes[0], &cfg.Proxy.Routes[1]
	wantEqual(t, fmt.Sprint(s.TrustedProxies, s.HTTP2.MaxFrameSize, s.LogLevel), "[10.0.0.0/8] 32768 WARN")
	wantEqual(t, []string{s.Cert, s.Key}, []string{"/etc/certs/a.pem", "/keys/a.pem"})
	wantEqual(t, cfg.Telemetry.LogRedact, []string{"password,token", "password", "token"})
	wantEqual(t, fmt.Sprint(cfg.Telemetry.HealthURLs), "[http://127.0.0.1:9000/up http://other:80/up]")
	id, pool := cfg.PoolOf(first)
	wantEqual(t, fmt.Sprintln(id, pool.Backends, pool.ProxyProtocolVersion, pool.Connections.MaxIdle),
		"api [http://a:1 unix:///etc/run/a.sock] 1 1024\n")
	wantEqual(t, first.Name, `shop.example.com^/v\d+/`)
	wantEqual(t, fmt.Sprint(first.MaxBodyBytes, first.AllowedMethods), "1024 [GET]")
	wantEqual(t, fmt.Sprint(first.Retry.MaxAttempts, first.Retry.Statuses, first.Retry.OnTransportErrors),
		"3 [500 502-504 429] false")
	wantEqual(t, second.Retry.MaxAttempts, 1)
	wantEqual(t, []map[string]string{first.Headers, second.Headers}, []map[string]string{{}, nil})
	wantEqual(t, *second.Respond, Respond{200, "a \"${b}\" \\\n", "text/plain; charset=utf-8"})
	checkRoundTrip(t, cfg)
}

func TestAProblemHasItsLineKeyAndMend(t *testing.T) {
	for text, want := range map[string]string{
		"allowed_subnet = []":                         `gw:3: unknown key "allowed_subnet"; did you mean "allowed_subnets"?`,
		"[proxy.mapping.timeouts]\nhost='a'":          `gw:4: unknown key "host" in this table; it belongs to an outer one`,
		"host = 'a'\nhost = 'b'":                      `gw:4: the key "host" is given twice`,
		"[service]\n[service]":                        `gw:4: the key "service" is given twice`,
		"headers = { a = 'b', a = 'c' }":              `gw:3: the key "a" is given twice`,
		"headers = { a = 'b', A = 'c' }":              `gw:3: a: is the same header as A`,
		"[proxy.mapping.headers]\nte = 'b'":           `gw:4: te: cannot be set`,
		`headers = { a = "b\r\nc: d" }`:               `want text on one line`,
		"timeouts.read = 5":                           `gw:3: read = "5": want a duration with its unit`,
		"timeouts.read = 5s":                          `gw:3: `,
		"host = “a”":                                  `gw:3: unexpected character '“'; use straight quotes`,
		"host =\u00a0'a'":                             `gw:3: unexpected character '\u00a0'; replace the line's no-break spaces`,
		"```":                                         "gw:3: ``` belongs to the Markdown",
		"allowed_subnets = [\n'::1',\n'x']":           `gw:5: allowed_subnets = "x": want IP addresses`,
		"allowed_methods = ''":                        `want HTTP methods`,
		"host = 'https://a/'":                         `gw:3: host = "https://a/": want an ASCII host`,
		"path = '('":                                  `missing closing )`,
		"path = '/a'\npath_prefix = '/a'":             `gw:4: path_prefix = "/a": keep either`,
		"priority = -1":                               `want at least 0`,
		"priority = 1.5":                              `want a whole number`,
		"grpc = 'maybe'":                              `want true or false`,
		"app = 7":                                     `want text, in quotes`,
		"app = '${NAME}'":                             `the variable NAME is not set`,
		"app = '${NAME:-x}'":                          `want a variable's name`,
		"protocol_preference = 'h2'":                  `want one of: prefer_http3, prefer_http2`,
		"respond = {}":                                `gw:1: mapping: a route answers in one way; keep only one of service, respond`,
		"cors = {}":                                   `gw:3: cors: add the key "origins"`,
		"cors = {origins='*',credentials=true}":       `would let any site act as the user`,
		"mtls = true":                                 `gw:3: mtls = "true": name the authorities`,
		"cert = 'a.pem'":                              `private key too`,
		aRoute:                                        `gw:3: mapping: the route on line 1 has the same host and path`,
		"[[proxy.mapping]]\nhost = 'b'":               `gw:3: mapping: say where requests go`,
		"[[proxy.mapping]]\nhost='b'\nservice='b:80'": `gw:5: service = "b:80": want a URL that begins with http://`,
		"[[proxy.pool]]\nname = 'p'":                  `list at least one backend`,
		"[service]\nlisten = '8080'":                  `want a host and port`,
		"[service]\nlisten_tls = ':1'":                `gw:4: listen_tls = ":1": TLS needs a certificate`,
		"[service]\nproxy_protocol = true":            `trusted_proxies`,
		"[admin]\nlisten = ':1'":                      `gw:3: admin: the admin API needs an api_key`,
		"# caf\xe9":                                   `gw:3: the text is not UTF-8`,
		"app = " + strings.Repeat("[", 1<<20):         `gw:3: `,
	} {
		wantProblem(t, aRoute+text, want)
	}
	wantProblem(t, " \n", "gw:1: the file is empty")
	wantProblem(t, "```toml\n"+aRoute, "gw:1: ``` belongs to the Markdown")
	wantProblem(t, "{}\n```", "gw:2: ``` belongs to the Markdown")
	for _, key := range tomlOnlyKeys {
		wantProblem(t, `{"`+key+`": {}}`, "exists only in TOML")
	}
	wantProblem(t, "listen = ':1'", `did you mean it in "service"?`)
	wantProblem(t, "[proxy.mapping]\nservice = 'http://a'", "a header in [[ ]]")
	const pooled = "[[proxy.pool]]\nname = 'shop'\nservice = 'http://a'\n[[proxy.mapping]]\n"
	wantProblem(t, pooled+"pool = 'shpo'", `gw:5: pool = "shpo": nothing has this name; did you mean "shop"?`)
	wantProblem(t, pooled+"pool = 'shop'\ntls_check = false", `gw:6: tls_check = "false": applies only beside service`)
}

func TestProblemsComeAllAtOnceInOrderWithoutSecrets(t *testing.T) {
	_, _, err := parseText("[[proxy.mapping]]\npool = 'x'\nhots = 'a'\nupstream_headers = 'hunter2'\n"+
		"host = '${KEY}/'\n[admin]\napi_key = \"hunter2\\n\"", "KEY=hunter2")
	problems, _ := errors.AsType[Problems](err)
	var lines []int
	for _, p := range problems {
		lines = append(lines, p.Line)
	}
	wantEqual(t, lines, []int{2, 3, 4, 5, 7})
	if strings.Contains(err.Error(), "hunter2") {
		t.Errorf("got %v", err)
	}
}

func TestVariablesExpandOnceInAnyValue(t *testing.T) {
	route := mustParse(t, aRoute+"app = '$a ${A}$${A}'\npriority = '${N}'\ngrpc = '${B}'",
		"A=${N}", "N=7", "B=true").Proxy.Routes[0]
	wantEqual(t, fmt.Sprintln(route.Name, route.Priority, route.GRPC), "$a ${N}${A} 7 true\n")
}

func TestPrintMasksSecretsAndLeavesOutDefaults(t *testing.T) {
	cfg := mustParse(t, aRoute+"upstream_headers = { A = 'x', B = '-' }\ntls_check = true\n[admin]\napi_key = 'x'")
	wantEqual(t, string(Print(cfg)), `[service]
listen = ":8081"

[admin]
api_key = "********"

[[proxy.mapping]]
app = "/"
upstream_headers = { A = "********", B = "-" }
service = ["http://a"]
`)
	checkRoundTrip(t, mustRead(t))
	checkRoundTrip(t, mustRead(t, "BACKEND_RETRY_ON_TRANSPORT_ERRORS=true", "BACKEND_RETRY_MAX_ATTEMPTS=1"))
}

func TestEnvironmentSuppliesWhatTheFileLeavesOut(t *testing.T) {
	cfg := mustParse(t, aRoute+"[telemetry]\napp_name = 'file'", "APP_NAME=env", "METRIC_MAX_ENDPOINTS=3",
		"APP_PORT=tcp://10.0.0.1:80", "PROXY_PORT=9")
	m := cfg.Telemetry
	wantEqual(t, fmt.Sprintln(m.AppName, m.MetricMaxEndpoints, m.TrafficLog, m.HealthURLs, cfg.Service.Listen),
		"file 3 basic [] :9\n")
	wantProblem(t, aRoute, `TRAFFIC_LOG="x"`, "TRAFFIC_LOG=x")
}

func TestFileWithoutRoutesServesTheSidecarsApplication(t *testing.T) {
	for _, text := range []string{"[telemetry]", `{"telemetry": {}}`} {
		wantEqual(t, mustParse(t, text, "APP_PORT=3000").Proxy, mustRead(t, "APP_PORT=3000").Proxy)
		wantProblem(t, text, "would forward to itself", "APP_PORT=8081")
		child, _, err := Parse(&Source{Text: []byte(text), Child: true}, nil)
		if err != nil || len(child.Proxy.Routes) != 1 {
			t.Errorf("with a child: %+v, %v", child, err)
		}
		if _, warnings, _ := parseText(text); !strings.Contains(warnings.Error(), "no routes") {
			t.Errorf("with no application the warnings are %q", warnings)
		}
	}
}

func TestPoolIDsAreUniqueAndDoNotDependOnOtherRoutes(t *testing.T) {
	ids := func(text string) (ids []string) {
		cfg := mustParse(t, text)
		for i := range cfg.Proxy.Routes {
			id, _ := cfg.PoolOf(&cfg.Proxy.Routes[i])
			ids = append(ids, id)
		}
		return ids
	}
	const shop = aRoute + "app = 'shop'\n"
	wantEqual(t, ids(shop+"host = 'b'"), []string{"shop@b"})
	wantEqual(t, ids(shop+"host = 'a'\n"+shop+"host = 'b'\n"+shop+"[[proxy.pool]]\nname='shop'\nservice='http://a'"),
		[]string{"shop@a", "shop@b", "shop~"})
}

func TestFilesLoadAsPeopleSaveThem(t *testing.T) {
	for _, text := range []string{richTOML, richJSON} {
		path := filepath.Join(t.TempDir(), "gw")
		var want *Config
		for _, saved := range []encoding.Encoding{
			unicode.UTF8, unicode.UTF8BOM,
			unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
			unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM),
		} {
			for _, newline := range []string{"\n", "\r\n"} {
				data, _ := saved.NewEncoder().Bytes([]byte(strings.ReplaceAll(text, "\n", newline)))
				src := writeAndRead(t, path, data)
				wantEqual(t, src.Encode(src.Text), data)
				got, _, err := Parse(src, nil)
				if err != nil {
					t.Fatal(err)
				}
				if want == nil {
					want = got
				}
				wantEqual(t, got, want)
			}
		}
	}
}

func writeAndRead(t *testing.T, path string, data []byte) *Source {
	t.Helper()
	if err := os.WriteFile(path, data, 0o600); err != nil {
		t.Fatal(err)
	}
	src, err := ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return src
}

func TestOversizedFileIsRefused(t *testing.T) {
	path := filepath.Join(t.TempDir(), "gw.toml")
	writeAndRead(t, path, nil)
	if err := os.Truncate(path, 4*MaxFileBytes); err != nil {
		t.Fatal(err)
	}
	if _, err := ReadFile(path); err == nil || !strings.Contains(err.Error(), "limit of 16 MB") {
		t.Errorf("got %v", err)
	}
}

const richJSON = `{
  // Comments and trailing commas are fine.
  "server": {"port": 8443.0, "static_root": "www", "workers": 4},
  "tls": {"cert_path": "a.pem", "key_path": "a.key", "client_ca_path": "ca.pem"},
  "quic": {"enabled": true, "cert_path": "q.pem", "key_path": "q.key"},
  "timeouts": {"idle_ms": 1500},
  "routes": [
    {"path_prefix": "/api/", "upstream": "api", "host": null, "retry": {"max_retries": 2}},
    {"path_prefix": "/", "upstream": "local", "total_timeout_ms": 9, "retry": {"max_retries": 0}},
  ],
  "upstreams": [
    {"name": "local", "servers": [{"unix": "/a.sock"}]},
    {"name": "api", "servers": [{"address": "::1", "port": 443}], "tls": true, "tls_verify": false,
     "connection_pool": {"max_idle": 3, "connect_timeout_ms": 70}}
  ]
}`

func TestJSONIsTranslatedWithItsOwnDefaults(t *testing.T) {
	cfg, warnings, err := parseText(richJSON)
	if err != nil {
		t.Fatal(err)
	}
	wantEqual(t, warnings.Error(), `/etc/gw:3: workers = "4": has no effect in cwproxy; you can remove it`)
	s, routes := cfg.Service, cfg.Proxy.Routes
	wantEqual(t, s.AllListeners(), []Listener{{Listen: "0.0.0.0:8443", TLS: true, HTTP3: true, HTTP3Port: 443}})
	wantEqual(t, s.Certificates, []Certificate{{Cert: "/etc/q.pem", Key: "/etc/q.key"}})
	wantEqual(t, fmt.Sprint(s.ClientCertRequired, s.IdleTimeout, s.BodyTimeout, s.MaxHeaderCount), "true 1.5s 30s 128")
	id, pool := cfg.PoolOf(&routes[0])
	wantEqual(t, fmt.Sprintln(id, pool.Backends, pool.TLSCheck), "api [https://[::1]:443] false\n")
	wantEqual(t, *pool.Connections, Connections{MaxConnections: 64, MaxIdle: 3, IdleTimeout: time.Minute})
	wantEqual(t, routes[0].Timeouts, Timeouts{70 * time.Millisecond, 30 * time.Second, time.Minute,
		2 * time.Minute, true, time.Hour})
	wantEqual(t, fmt.Sprint(routes[0].AllowUpgrade, routes[0].MaxBodyBytes), "true 33554432")
	retry := routes[0].Retry
	wantEqual(t, fmt.Sprint(retry.MaxAttempts, retry.Statuses, retry.Methods), "3 [502-504] [GET HEAD OPTIONS]")
	wantEqual(t, fmt.Sprint(routes[1].Retry.MaxAttempts, routes[1].Timeouts.TotalSparesStreams), "1 false")
	wantEqual(t, []string{routes[2].PathPrefix, routes[2].StaticRoot}, []string{"/static/", "/etc/www"})
	checkRoundTrip(t, cfg)

	wantEqual(t, mustParse(t, `{}`).Service.Listen, "0.0.0.0:8080")
	wantEqual(t, mustParse(t, `{"admin": {"api_key": "k"}}`).Admin.On(), false)
	wantEqual(t, mustParse(t, `{"admin": {"api_key": "k", "enabled": true}}`).Admin.On(), true)
}

func TestJSONProblemsNameTheJSONsLineAndKey(t *testing.T) {
	for change, want := range map[[2]string]string{
		{`"upstream": "api"`, `"upstream": "apj"`}:                      `gw:8: upstream = "apj": nothing has this name; did you mean "api"?`,
		{`"upstream": "api", `, ``}:                                     `gw:8: routes: add the key "upstream"`,
		{`"/api/"`, `"api"`}:                                            `gw:8: path_prefix = "api": want a path that begins`,
		{`"/api/"`, `"/"`}:                                              `gw:9: routes: the route on line 8 has the same`,
		{`"host"`, `"wasm_filter"`}:                                     `gw:8: the key "wasm_filter" is not supported`,
		{`"host": null`, `"upstream_headers": [{"name": "TE"}]`}:        `gw:8: TE: cannot be set`,
		{`"key_path": "a.key", `, ``}:                                   `gw:4: cert_path = "a.pem": name the file`,
		{`"port": 443`, `"port": 70000`}:                                `gw:13: port = "70000": want a port`,
		{`, "port": 443`, ``}:                                           `gw:13: servers: a server needs a port`,
		{`{"unix": "/a.sock"}`, ``}:                                     `gw:12: servers: list at least one backend`,
		{`"idle_ms": 1500},`, `"idle_ms": 1500}`}:                       `gw:6: want a comma or }`,
		{`"idle_ms": 1500`, `"idle_ms": -1`}:                            `gw:6: idle_ms = "-1": want a number of ms`,
		{`"timeouts": {"idle_ms": 1500}`, `"admin": {"enabled": true}`}: `gw:6: admin: the admin API needs an api_key`,
	} {
		wantProblem(t, strings.Replace(richJSON, change[0], change[1], 1), want)
	}
}

func FuzzPrintedConfigLoadsToTheSameModel(f *testing.F) {
	for _, seed := range []string{richTOML, richJSON, aRoute, `{"server":{"listeners":[{"port":1}]}}`} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if cfg, _, err := parseText(text); err == nil {
			checkRoundTrip(t, cfg)
		} else if _, ok := errors.AsType[Problems](err); !ok {
			t.Errorf("the error has no place: %v", err)
		}
	})
}

func BenchmarkParse10000Routes(b *testing.B) {
	var inTOML, inJSON strings.Builder
	for i := range 10000 {
		fmt.Fprintf(&inTOML, "[[proxy.mapping]]\nhost = 'h%d.test'\npath = '^/api/.*'\nservice = 'http://a:1'\n", i)
		fmt.Fprintf(&inJSON, `{"host": "h%d.test", "path_prefix": "/api/", "upstream": "a"},`, i)
	}
	for format, text := range map[string]string{
		"toml": inTOML.String(),
		"json": `{"upstreams": [{"name": "a", "servers": [{"unix": "/a"}]}], "routes": [` + inJSON.String() + `]}`,
	} {
		b.Run(format, func(b *testing.B) {
			for b.Loop() {
				if _, _, err := parseText(text); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}

func TestSidecarGetsNoHealthCheckOrCompressionUnlessItsFileAsks(t *testing.T) {
	checked := func(cfg *Config) bool {
		return cfg.HealthCheckOf(&cfg.Proxy.Routes[0], &cfg.Proxy.Routes[0].Pool) != nil
	}
	sidecar := mustRead(t, "APP_PORT=3000")
	printed := mustParse(t, string(Print(sidecar)))
	wantEqual(t, printed.Proxy, sidecar.Proxy)
	wantEqual(t, checked(printed), false)
	wantEqual(t, printed.CompressionFor(&printed.Proxy.Routes[0]), Compression{})
	wantEqual(t, mustParse(t, "[proxy]\ngzip = true", "APP_PORT=3000").Proxy.Gzip, true)
	wantEqual(t, checked(mustParse(t, "[telemetry]", "APP_PORT=3000")), false)
	wantEqual(t, checked(mustParse(t, "[proxy.default_health_check]\nenabled = true", "APP_PORT=3000")), true)
}

func TestRouteMayFindAllItsBackendsInConsul(t *testing.T) {
	const route = "[[proxy.mapping]]\nconsul_discovery = { service = 'api' }\n"
	wantEqual(t, mustParse(t, route).Proxy.Routes[0].Consul.Service, "api")
	wantProblem(t, route+"respond.body = 'x'", "keep only one of consul_discovery, respond")
}

func TestOnlyAFilesOwnRoutesCount(t *testing.T) {
	for text, want := range map[string]bool{
		aRoute: true, "[[proxy.mappings]]\npool = 'a'": true, `{"routes": [{}]}`: true,
		"[proxy]\nmapping = []": false, "# nothing": false, `{"routes": []}`: false,
	} {
		if got := (&Source{Text: []byte(text)}).HasRoutes(); got != want {
			t.Errorf("%q: got %v", text, got)
		}
	}
}
