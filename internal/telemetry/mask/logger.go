package mask

import (
	"context"
	"log/slog"
)

// Logger returns a logger that masks the text and errors of each message before log gets it.
func (n *Names) Logger(log *slog.Logger) *slog.Logger { return slog.New(handler{log.Handler(), n}) }

type handler struct {
	slog.Handler
	names *Names
}

func (h handler) Handle(ctx context.Context, r slog.Record) error {
	masked := slog.NewRecord(r.Time, r.Level, h.names.Text(r.Message), r.PC)
	for attr := range r.Attrs {
		masked.AddAttrs(h.mask(attr))
	}
	return h.Handler.Handle(ctx, masked)
}

func (h handler) WithAttrs(attrs []slog.Attr) slog.Handler {
	return handler{h.Handler.WithAttrs(h.maskAll(attrs)), h.names}
}

func (h handler) WithGroup(name string) slog.Handler {
	return handler{h.Handler.WithGroup(name), h.names}
}

func (h handler) maskAll(attrs []slog.Attr) []slog.Attr {
	masked := make([]slog.Attr, len(attrs))
	for i, attr := range attrs {
		masked[i] = h.mask(attr)
	}
	return masked
}

func (h handler) mask(attr slog.Attr) slog.Attr {
	if h.names.Has(attr.Key) {
		return slog.String(attr.Key, Hidden)
	}
	switch value := attr.Value.Resolve().Any().(type) {
	case string:
		return slog.String(attr.Key, h.names.Text(value))
	case error:
		return slog.String(attr.Key, h.names.Text(value.Error()))
	case []slog.Attr:
		return slog.GroupAttrs(attr.Key, h.maskAll(value)...)
	}
	return attr
}
