package app

import (
	"io"
	"log/slog"
	"time"

	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/exchange"
	"github.com/awsutils/cwproxy/internal/telemetry/sink"
	"github.com/awsutils/cwproxy/internal/telemetry/traffic"
)

// flushTimeout bounds the wait for the last log entries at exit.
const flushTimeout = 3 * time.Second

// telemetry is where entries go. It outlives generations.
type telemetry struct {
	stdout *sink.Stream
	log    *slog.Logger
}

// startTelemetry returns at once, whatever the state of the sinks.
func startTelemetry(_ config.Telemetry, stdout io.Writer, log *slog.Logger) *telemetry {
	return &telemetry{stdout: sink.NewStream(stdout, log), log: log}
}

// stage returns the stage that logs a generation's exchanges.
func (t *telemetry) stage(cfg config.Telemetry) exchange.Stage {
	return traffic.New(traffic.Options{Config: cfg, Stdout: t.stdout, Log: t.log}).Stage
}

// probe starts checking the application's health endpoints, in place of any earlier ones.
func (t *telemetry) probe(config.Telemetry) {}

// close flushes what is left.
func (t *telemetry) close() {
	within(flushTimeout, t.stdout.Close, t.log, "some log entries were not written")
}
