package cli

import (
	"context"
	"errors"
	"io"
	"os"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"

	"github.com/awsutils/cwproxy/internal/app"
	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/leaktest"
)

func TestMain(m *testing.M) { leaktest.Main(m) }

// A testCommand records what a command prints, and fails the test if it starts the proxy unasked.
type testCommand struct {
	command
	out, errOut strings.Builder
	signal      chan os.Signal
}

func newTestCommand(t *testing.T, env map[string]string) *testCommand {
	c := &testCommand{signal: make(chan os.Signal, 2)}
	c.command = command{
		lookupEnv: func(name string) (string, bool) { value, ok := env[name]; return value, ok },
		stdout:    &c.out,
		stderr:    &c.errOut,
		signals:   c.signal,
		runApp: func(context.Context, app.Options) error {
			t.Error("the proxy was started")
			return nil
		},
	}
	return c
}

func TestCommandsThatDoNotServe(t *testing.T) {
	good := map[string]string{"APP_PORT": "3000", "HEALTH_URLS": "/up,lb"}
	bad := map[string]string{"APP_PORT": "x", "STDOUT_EMF": "y?"}
	const problems = "cwproxy: APP_PORT=\"x\": want a port from 1 to 65535\n" +
		"cwproxy: STDOUT_EMF=\"y?\": want true or false\n"
	for _, tc := range []struct {
		args   string
		env    map[string]string
		status int
		want   string // on stdout for status 0, and otherwise on stderr
	}{
		{"--check", good, 0, "http://127.0.0.1:3000/up, http://lb:80/up\n"},
		{"--check", map[string]string{"BACKEND_RETRY_MAX_ATTEMPTS": "1"}, 0, "retries           off\n"},
		{"--check", bad, 1, problems},
		{"", bad, 1, problems},
		{"--version", bad, 0, "cwproxy (devel) go1."},
		{"--help", bad, 0, "Usage: cwproxy"},
		{"-h", nil, 0, "Usage: cwproxy"},
		{"--chek", nil, 2, "-chek\nRun cwproxy --help"},
		{"webapp --check", bad, 1, problems},
		{"--check webapp --help", map[string]string{"PROXY_PORT": "8080"}, 0, "The settings are valid"},
	} {
		c := newTestCommand(t, tc.env)
		status := c.run(strings.Fields(tc.args))
		got, other := c.out.String(), c.errOut.String()
		if tc.status != 0 {
			got, other = other, got
		}
		if status != tc.status || !strings.Contains(got, tc.want) || other != "" {
			t.Errorf("%q: status %d, %q and %q; want %d and %q", tc.args, status, got, other, tc.status, tc.want)
		}
	}
}

func TestHelpListsEveryVariable(t *testing.T) {
	text := help()
	for _, v := range config.Variables() {
		if !strings.Contains(text, "  "+v.Name+"="+v.Default+"\n") {
			t.Errorf("the help lacks %s", v.Name)
		}
	}
}

func TestSignalDrainsAndLastMessageIsFlushed(t *testing.T) {
	c := newTestCommand(t, nil)
	c.runApp = func(ctx context.Context, o app.Options) error {
		c.signal <- syscall.SIGTERM
		<-ctx.Done()
		o.Log.Info("drained")
		return nil
	}
	if status := c.run(nil); status != 0 || !strings.Contains(c.errOut.String(), "msg=drained") {
		t.Errorf("status %d, stderr %q", status, c.errOut.String())
	}
}

func TestSecondSignalDoesNotWaitForTheDrain(t *testing.T) {
	c := newTestCommand(t, nil)
	c.runApp = func(context.Context, app.Options) error {
		<-t.Context().Done()
		return nil
	}
	c.signal <- syscall.SIGTERM
	c.signal <- syscall.SIGINT
	if status := c.run(nil); status != 130 {
		t.Errorf("status %d, want 130", status)
	}
}

func TestFailureToServeIsReported(t *testing.T) {
	c := newTestCommand(t, nil)
	c.runApp = func(context.Context, app.Options) error { return errors.New("address in use") }
	if status := c.run(nil); status != 1 || !strings.Contains(c.errOut.String(), "address in use") {
		t.Errorf("status %d, stderr %q", status, c.errOut.String())
	}
}

func TestStalledStderrStallsNeitherLoggingNorExit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		unread, stderr := io.Pipe()
		defer unread.Close()
		c := newTestCommand(t, nil)
		c.stderr = stderr
		c.runApp = func(_ context.Context, o app.Options) error {
			for range 1000 {
				o.Log.Info(strings.Repeat("x", 1000))
			}
			return nil
		}
		if status := c.run(nil); status != 0 {
			t.Errorf("status %d, want 0", status)
		}
	})
}

func TestOverflowDropsWholeMessagesAndCountsThem(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		reader, stderr := io.Pipe()
		q := newMessageQueue(stderr)
		q.Write([]byte("first\n"))
		synctest.Wait() // the queue is now stuck writing that

		message := strings.Repeat("x", 1023) + "\n"
		fit := maxQueuedBytes / len(message)
		for range fit + 7 {
			q.Write([]byte(message))
		}
		go func() {
			q.flush(flushTimeout)
			stderr.Close()
		}()
		got, _ := io.ReadAll(reader)
		rest, kept := strings.CutPrefix(string(got), "first\n"+strings.Repeat(message, fit))
		if !kept || !strings.HasPrefix(rest, "time=") || !strings.HasSuffix(rest, " count=7\n") {
			t.Errorf("kept all that fit: %t; then came %.200q", kept, rest)
		}
	})
}
