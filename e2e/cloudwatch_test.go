package e2e

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	h "github.com/awsutils/cwproxy/e2e/harness"
	"github.com/awsutils/cwproxy/internal/telemetry/cloudwatch/cloudwatchtest"
)

const shopGroup = "/app/log/shop"

// shipper starts a sidecar named shop, and sends it a request for each path.
func shipper(t *testing.T, env h.Env, paths ...string) *h.Proxy {
	t.Helper()
	proxy, backend := sidecar(t, h.Env{"APP_NAME": "shop"}, env)
	client := proxy.Dial()
	for _, path := range paths {
		roundTrip(t, client, backend, h.Get(path))
	}
	return proxy
}

// awaitSpooled returns the spool file that holds text.
func awaitSpooled(t *testing.T, dir, text string) (path string) {
	t.Helper()
	h.Eventually(t, text+" in the spool", func() bool {
		files, _ := filepath.Glob(filepath.Join(dir, "*", "*.spool"))
		return slices.ContainsFunc(files, func(file string) bool {
			content, _ := os.ReadFile(file)
			path = file
			return bytes.Contains(content, []byte(text)) && bytes.HasSuffix(content, []byte(`}"}`))
		})
	})
	return path
}

func TestCloudWatchGetsAnEntryWrittenJustBeforeSIGTERM(t *testing.T) {
	t.Parallel()
	cloud, env := cloudwatchtest.Start(t)
	proxy := shipper(t, env, "/last")
	expect(t, "exit code", proxy.Stop(), 0)
	want := strings.Replace(strings.TrimSpace(proxy.Entry(0).Line), `ms",`, "ms\",\n", 1)
	expect(t, "events", strings.Join(cloud.Messages(shopGroup), "|"), want)
}

func TestCloudWatchKeepsHealthInItsOwnGroup(t *testing.T) {
	t.Parallel()
	cloud, env := cloudwatchtest.Start(t)
	env["LOG_GROUP_NAME"], env["HEALTH_LOG_GROUP_NAME"] = "requests", "probes"
	env["HEALTH_INTERVAL"] = "100ms"
	shipper(t, env, "/a")
	for group, kind := range map[string]string{"requests": "TRAFFIC", "probes": "HEALTH"} {
		h.Eventually(t, "an event in "+group, func() bool { return cloud.Count(group) > 0 })
		for _, message := range cloud.Messages(group) {
			if !strings.Contains(message, fmt.Sprintf(`"_t":%q`, kind)) {
				t.Errorf("%s got %s", group, message)
			}
		}
	}
}

func TestCloudWatchStreamsTakeTheirOwnPrefixOrTheAppsName(t *testing.T) {
	t.Parallel()
	for variable, want := range map[string][2]string{
		"LOG_STREAM_PREFIX":        {"mine-", "shop/"},
		"HEALTH_LOG_STREAM_PREFIX": {"shop/", "mine-"},
	} {
		cloud, env := cloudwatchtest.Start(t)
		env[variable], env["HEALTH_INTERVAL"] = "mine-", "100ms"
		shipper(t, env, "/a")
		for i, group := range []string{shopGroup, shopGroup + "/health"} {
			h.Eventually(t, "an event in "+group, func() bool { return cloud.Count(group) > 0 })
			if got := cloud.Streams(group); len(got) != 1 || !strings.HasPrefix(got[0], want[i]) {
				t.Errorf("with %s, %s has the streams %q, want one under %q", variable, group, got, want[i])
			}
		}
	}
}

func TestCloudWatchIsOffWithoutRegion(t *testing.T) {
	t.Parallel()
	cloud, env := cloudwatchtest.Start(t)
	delete(env, "AWS_REGION")
	expect(t, "exit code", shipper(t, env, "/a").Stop(), 0)
	expect(t, "calls", len(cloud.Calls()), 0)
}

func TestCloudWatchDenialNamesThePermissionAndLosesNothing(t *testing.T) {
	t.Parallel()
	cloud, env := cloudwatchtest.Start(t)
	cloud.Fail("PutLogEvents", cloudwatchtest.Denied())
	proxy := shipper(t, env, "/a", "/b")
	proxy.WaitStderr("IAM action logs:PutLogEvents")
	cloud.Fail("PutLogEvents", cloudwatchtest.Fault{})
	h.Eventually(t, "both entries", func() bool { return cloud.Count(shopGroup) == 2 })
}

func TestCloudWatchThatHangsHoldsUpNeitherRequestsNorExit(t *testing.T) {
	t.Parallel()
	cloud, env := cloudwatchtest.Start(t)
	cloud.Fail("", cloudwatchtest.Fault{Hang: true})
	proxy, backend := sidecar(t, env)
	roundTrip(t, proxy.Dial(), backend, h.Get("/first"))
	h.Eventually(t, "a call", func() bool { return len(cloud.Calls()) > 0 })
	roundTrip(t, proxy.Dial(), backend, h.Get("/a"))
	expect(t, "exit code", proxy.Stop(), 0)
	proxy.WaitStderr("CloudWatch entries were dropped")
}

func TestCloudWatchSpoolSurvivesKillAndTornRecord(t *testing.T) {
	t.Parallel()
	cloud, env := cloudwatchtest.Start(t)
	env["LOG_SPOOL_DIR"] = t.TempDir()
	cloud.Fail("PutLogEvents", cloudwatchtest.Denied())
	first, second := shipper(t, env, "/a", "/b", "/first"), shipper(t, env, "/second")
	torn := awaitSpooled(t, env["LOG_SPOOL_DIR"], "/first")
	awaitSpooled(t, env["LOG_SPOOL_DIR"], "/second")
	for _, proxy := range []*h.Proxy{first, second} {
		proxy.Signal(os.Kill)
		proxy.Wait()
	}
	content, err := os.ReadFile(torn)
	if err == nil {
		err = os.WriteFile(torn, append(content, "\x00\x00\x01\x00half a record"...), 0o600)
	}
	if err != nil {
		t.Fatal(err)
	}

	cloud.Fail("PutLogEvents", cloudwatchtest.Fault{})
	heir := shipper(t, env)
	heir.WaitStderr("torn or damaged")
	h.Eventually(t, "the spooled entries", func() bool { return cloud.Count(shopGroup) >= 4 })
	heir.Stop()
	shipper(t, env, "/later").Stop()
	expect(t, "events", cloud.Count(shopGroup), 5)
}
