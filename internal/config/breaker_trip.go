package config

import (
	"errors"
	"fmt"
	"reflect"
	"strings"

	"github.com/expr-lang/expr"
	"github.com/expr-lang/expr/file"
	"github.com/expr-lang/expr/vm"

	"github.com/awsutils/cwproxy/internal/config/bind"
)

// TripVariables are what a trip expression can name. Ratios and rates are shares of all attempts.
type TripVariables struct {
	Requests int `expr:"request_count"`

	ErrorRatio        float64 `expr:"error_ratio"`
	ErrorRate         float64 `expr:"error_rate"`
	SuccessRatio      float64 `expr:"success_ratio"`
	SuccessRate       float64 `expr:"success_rate"`
	NetworkErrorRatio float64 `expr:"network_error_ratio"`
	NetworkErrorRate  float64 `expr:"network_error_rate"`
	TimeoutRatio      float64 `expr:"timeout_ratio"`
	TimeoutRate       float64 `expr:"timeout_rate"`

	GRPCErrorRate       float64 `expr:"grpc_error_rate"`
	GRPCUnavailableRate float64 `expr:"grpc_unavailable_rate"`
	GRPCTimeoutRate     float64 `expr:"grpc_timeout_rate"`

	MeanMillis float64 `expr:"avg_latency"`
	P50Millis  float64 `expr:"p50_latency"`
	P95Millis  float64 `expr:"p95_latency"`
	P99Millis  float64 `expr:"p99_latency"`

	MeanSeconds float64 `expr:"latency_avg"`
	P50Seconds  float64 `expr:"latency_p50"`
	P95Seconds  float64 `expr:"latency_p95"`
	P99Seconds  float64 `expr:"latency_p99"`
}

// CompileTrip compiles a trip expression into a program from *[TripVariables] to bool.
func CompileTrip(text string) (*vm.Program, error) {
	program, err := expr.Compile(text, expr.Env(&TripVariables{}), expr.AsBool())
	if err == nil {
		return program, nil
	}
	const example = `; want a condition such as "error_ratio > 0.1"`
	at, ok := errors.AsType[*file.Error](err)
	if !ok {
		return nil, fmt.Errorf("%w%s", err, example)
	}
	name, unknown := strings.CutPrefix(at.Message, "unknown name ")
	if !unknown {
		return nil, fmt.Errorf("%s at column %d%s", at.Message, at.Column+1, example)
	}
	var names []string
	for field := range reflect.TypeFor[TripVariables]().Fields() {
		names = append(names, field.Tag.Get("expr"))
	}
	if nearest := bind.Nearest(name, names); nearest != "" {
		return nil, fmt.Errorf("unknown variable %q; did you mean %q?", name, nearest)
	}
	return nil, fmt.Errorf("unknown variable %q; want one of %s", name, strings.Join(names, ", "))
}
