package interop

import (
	"encoding/json"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	h "github.com/awsutils/cwproxy/e2e/harness"
)

// startKumo runs the AWS emulator, and returns its URL.
func startKumo(t *testing.T) string {
	binary, _ := filepath.Abs("../../.cache/bin/kumo")
	if _, err := os.Stat(binary); err != nil {
		t.Skip("kumo is not in .cache/bin; scripts/build-tools puts it there")
	}
	port := h.FreePort(t)
	cmd := exec.CommandContext(t.Context(), binary, "--host", "127.0.0.1", "--port", port)
	cmd.Dir, cmd.Env = t.TempDir(), []string{"AWS_EC2_METADATA_DISABLED=true"}
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { cmd.Wait() })
	url := "http://127.0.0.1:" + port
	h.Eventually(t, "kumo to listen", func() bool {
		resp, err := http.Get(url + "/health")
		return err == nil && resp.Body.Close() == nil
	})
	return url
}

// kumoMessages returns the messages in a log group.
func kumoMessages(t *testing.T, url, group string) (messages []string) {
	t.Helper()
	req, _ := http.NewRequest(http.MethodPost, url, strings.NewReader(`{"logGroupName":"`+group+`"}`))
	req.Header.Set("Content-Type", "application/x-amz-json-1.1")
	req.Header.Set("X-Amz-Target", "Logs_20140328.FilterLogEvents")
	resp, err := http.DefaultClient.Do(req)
	if err != nil {
		t.Fatal(err)
	}
	defer resp.Body.Close()
	var found struct{ Events []struct{ Message string } }
	if err := json.NewDecoder(resp.Body).Decode(&found); err != nil {
		t.Fatal(err)
	}
	for _, event := range found.Events {
		messages = append(messages, event.Message)
	}
	return messages
}

func TestKumoReadsBackWhatWasDelivered(t *testing.T) {
	url := startKumo(t)
	backend := h.Script(t, func(r *h.Request) { r.Reply(h.Answer(200, "a \"quoted\" \\ café\n")) })
	proxy := h.Sidecar(t, backend.Addr, h.Env{
		"APP_NAME": "shop", "AWS_ENDPOINT_URL_CLOUDWATCH_LOGS": url, "AWS_REGION": "us-east-1",
		"AWS_ACCESS_KEY_ID": "test", "AWS_SECRET_ACCESS_KEY": "test", "HEALTH_INTERVAL": "100ms",
	})
	h.Eventually(t, "a health event", func() bool {
		return len(kumoMessages(t, url, "/app/log/shop/health")) > 0
	})
	proxy.Send(h.Get("/items")).Response().ExpectStatus(200).Text()
	proxy.Stop()

	want := strings.Replace(strings.TrimSpace(proxy.Entry(0).Line), `ms",`, "ms\",\n", 1)
	if got := kumoMessages(t, url, "/app/log/shop"); len(got) != 1 || got[0] != want {
		t.Errorf("kumo has %q, want %q\n%s", got, want, proxy.Stderr())
	}
}
