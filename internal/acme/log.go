package acme

import (
	"context"
	"log/slog"
	"maps"
	"slices"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"
)

// libraryLog returns a logger for certmagic that writes to log.
func libraryLog(log *slog.Logger) *zap.Logger { return zap.New(bridge{log}) }

// A bridge passes on certmagic's warnings and errors, and its progress as debug messages.
type bridge struct{ log *slog.Logger }

func (b bridge) Enabled(level zapcore.Level) bool {
	return level >= zapcore.WarnLevel ||
		level == zapcore.InfoLevel && b.log.Enabled(context.Background(), slog.LevelDebug)
}

func (b bridge) With(fields []zapcore.Field) zapcore.Core { return bridge{b.log.With(args(fields)...)} }

func (b bridge) Check(entry zapcore.Entry, checked *zapcore.CheckedEntry) *zapcore.CheckedEntry {
	if !b.Enabled(entry.Level) {
		return checked
	}
	return checked.AddCore(entry, b)
}

func (b bridge) Write(entry zapcore.Entry, fields []zapcore.Field) error {
	level, event := slog.LevelDebug, "acme.progress"
	switch {
	case entry.Message == "tls-alpn challenge", entry.Message == "looking up info for HTTP challenge":
		// Any client can cause these, as often as it likes.
	case entry.Level == zapcore.WarnLevel:
		level, event = slog.LevelWarn, "acme.warning"
	case entry.Level > zapcore.WarnLevel:
		level, event = slog.LevelError, "acme.error"
	}
	b.log.Log(context.Background(), level, entry.Message, append([]any{"event", event}, args(fields)...)...)
	return nil
}

func (bridge) Sync() error { return nil }

func args(fields []zapcore.Field) []any {
	encoder := zapcore.NewMapObjectEncoder()
	for _, field := range fields {
		field.AddTo(encoder)
	}
	var all []any
	for _, key := range slices.Sorted(maps.Keys(encoder.Fields)) {
		all = append(all, slog.Any(key, encoder.Fields[key]))
	}
	return all
}
