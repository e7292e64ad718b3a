package http1_test

import (
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"testing"
	"testing/synctest"
	"time"

	"github.com/awsutils/cwproxy/internal/http1"
)

func TestRacedRequestIsCalledOffAtOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		near, far := net.Pipe()
		go func() { _, _ = io.Copy(io.Discard, far) }()
		ctx, cancel := context.WithCancel(t.Context())
		time.AfterFunc(time.Millisecond, cancel)
		req, _ := http.NewRequestWithContext(http1.Raced(ctx), http.MethodGet, "http://127.0.0.1/", nil)
		start := time.Now()
		_, err := http1.NewClient(http1.ClientOptions{}).Send(req, http1.Call{Conn: near})
		if took := time.Since(start); !errors.Is(err, context.Canceled) || took != time.Millisecond {
			t.Errorf("got %v after %v", err, took)
		}
	})
}
