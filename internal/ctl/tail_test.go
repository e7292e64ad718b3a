package ctl

import (
	"os"
	"strings"
	"testing"
	"time"
)

func TestTailKeepsTrafficAsText(t *testing.T) {
	const (
		entry = `{"_t":"TRAFFIC","delay":1.25,"request":{"time":0,"method":"GET","url":"h/\u001b[2J` + "\u009b" +
			`"},"response":{"status":502},"route":"shop","user":"a\nb","error":{"cause":"connect_failed"}}` + "\n"
		dropped = `{"_t":"DROPPED","count":7}` + "\n"
		end     = `{"_t":"END","reason":"over"}` + "\n"
		ended   = "cwctl: the tail has ended: over\n"
	)
	for _, tc := range []struct{ line, answer, want string }{
		{"tail --status 5xx", entry + dropped + end, time.UnixMilli(0).Format("15:04:05.000") +
			` 502     1.2ms GET    h/\x1b[2J\u009b route=shop user=a\nb error=connect_failed` + "\n" +
			"7 entries dropped, as they came faster than they were read\n" + ended},
		{"tail --status 5xx --json", entry + end, strings.ReplaceAll(entry, "\u009b", `\u009b`) + ended},
		{"tail --status 5xx", "", "cwctl: the tail broke off: unexpected EOF\n"},
	} {
		call, output, code := run(t, tc.line, 200, tc.answer)
		if call != "GET /v1/tail?status=5xx" || output != tc.want || code != exitFailure {
			t.Errorf("%s: called %s, exit %d with\n%swant\n%s", tc.line, call, code, output, tc.want)
		}
	}
}

func TestTailColoursADeviceUnlessToldNotTo(t *testing.T) {
	device, err := os.Open(os.DevNull)
	if err != nil {
		t.Fatal(err)
	}
	defer device.Close()
	t.Setenv("TERM", "xterm")
	for noColour, want := range map[string]string{"": "\x1b[31m\\x1b\x1b[0m", "1": `\x1b`} {
		t.Setenv("NO_COLOR", noColour)
		if got := painterFor(device)(red, "\x1b"); got != want {
			t.Errorf("NO_COLOR=%s: %q", noColour, got)
		}
	}
}
