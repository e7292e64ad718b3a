package logbook

import (
	"log/slog"
	"strings"
	"testing"
)

func TestBookKeepsTheLatestMessagesWithinBounds(t *testing.T) {
	var book Book
	var stderr strings.Builder
	log := book.Tee(slog.New(slog.NewTextHandler(&stderr, nil))).With("event", "proxy.test")
	for i := range capacity + 5 {
		log.Info("tick", "n", i)
	}
	log.Debug("off")
	log.Warn(strings.Repeat("é", maxLineBytes))

	all := book.Search("", slog.LevelDebug, 2*capacity)
	if len(all) != capacity || all[0].Text != "msg=tick event=proxy.test n=6" {
		t.Errorf("got %d messages, from %q", len(all), all[0].Text)
	}
	if got := book.Search("PROXY.test", slog.LevelInfo, 2); len(got) != 2 || !strings.HasSuffix(got[1].Text, "n=2004") {
		t.Errorf("the latest two are %v", got)
	}
	if got := book.Search("", slog.LevelWarn, 10); len(got) != 1 || len(got[0].Text) > maxLineBytes+3 {
		t.Errorf("the warnings are %v", got)
	}
	if got := strings.Count(stderr.String(), "\n"); got != capacity+6 {
		t.Errorf("the first logger got %d lines", got)
	}
}
