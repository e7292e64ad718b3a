package admin

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"net/http/pprof"
	"time"
)

// stopTimeout is how long calls under way, such as a profile, may delay the exit.
const stopTimeout = time.Second

// Serve serves on ln until stop is called. Add every endpoint first.
func (a *API) Serve(ln net.Listener, log *slog.Logger) (stop func()) {
	server := &http.Server{
		Handler:           a,
		ReadHeaderTimeout: 10 * time.Second,
		ReadTimeout:       30 * time.Second,
		WriteTimeout:      time.Minute, // pprof adds the length of a profile to it
		IdleTimeout:       2 * time.Minute,
		MaxHeaderBytes:    32 << 10,
		ErrorLog:          slog.NewLogLogger(log.Handler(), slog.LevelWarn),
	}
	log.Info("admin API listening", "event", "proxy.admin", "addr", ln.Addr().String())
	done := make(chan struct{})
	go func() {
		defer close(done)
		if err := server.Serve(ln); !errors.Is(err, http.ErrServerClosed) {
			log.Error("the admin API stopped", "event", "proxy.admin", "error", err)
		}
	}()
	return func() {
		ctx, cancel := context.WithTimeout(context.Background(), stopTimeout)
		defer cancel()
		if server.Shutdown(ctx) != nil {
			_ = server.Close()
		}
		<-done
	}
}

// Profiles adds Go's profiles, where go tool pprof expects them. The command line is left out, as
// a child's arguments may hold secrets.
func Profiles(a *API) {
	a.Handle("GET /debug/pprof/", pprof.Index)
	a.Handle("GET /debug/pprof/profile", pprof.Profile)
	a.Handle("GET /debug/pprof/trace", pprof.Trace)
}
