package directory

import (
	"context"
	"errors"
	"log/slog"
	"net/netip"
)

// audit records how the check of a credential ended. The name of an unknown user is left out, as it
// is often a password in the wrong field.
func (d *Directory) audit(method string, client netip.Addr, a *account, err error) {
	attrs := []slog.Attr{slog.String("event", "directory."+method), slog.Bool("audit", true)}
	if a != nil {
		attrs = append(attrs, slog.String("user", a.User))
	}
	if client.IsValid() {
		attrs = append(attrs, slog.String("client", client.String()))
	}
	result := resultOf(err)
	attrs = append(attrs, slog.String("result", result))
	switch {
	case err == nil:
		d.log.LogAttrs(context.Background(), slog.LevelInfo, "credential accepted", attrs...)
	case errors.Is(err, ErrThrottled), refuses(err) && !client.IsValid(): // nothing bounds their rate
		d.notices.Log(slog.LevelWarn, method+result, "credential refused", attrs...)
	case refuses(err):
		d.log.LogAttrs(context.Background(), slog.LevelWarn, "credential refused", attrs...)
	default:
		d.notices.Log(slog.LevelError, method+result, "credential not checked", append(attrs, slog.Any("error", err))...)
	}
}

func resultOf(err error) string {
	switch {
	case err == nil:
		return "ok"
	case errors.Is(err, errReplayed):
		return "replayed"
	case errors.Is(err, ErrWrong):
		return "wrong"
	case errors.Is(err, ErrUnknown):
		return "unknown"
	case errors.Is(err, ErrDisabled):
		return "disabled"
	case errors.Is(err, ErrThrottled):
		return "throttled"
	}
	return "error"
}
