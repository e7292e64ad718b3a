package mask

import (
	"errors"
	"log/slog"
	"strings"
	"testing"
)

func TestLoggerMasksMessagesErrorsAndGroups(t *testing.T) {
	var out strings.Builder
	log := New([]string{"token"}).Logger(slog.New(slog.NewTextHandler(&out, nil))).With("token", "hush")
	log.Info("GET /?token=hush", "error", errors.New("Authorization: hush"),
		slog.Group("request", "path", "/a;token=hush"), "status", 502)
	if got := out.String(); strings.Contains(got, "hush") || !strings.Contains(got, "status=502") {
		t.Errorf("logged %s", got)
	}
}
