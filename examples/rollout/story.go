package main

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/awsutils/cwproxy/internal/ctl"
)

// A story plays the customers and the operator of a proxy.
type story struct{ proxy, admin, key string }

func (s story) tell(ctx context.Context) error {
	if err := s.until(ctx, "ok", []string{"status"}); err != nil {
		return err
	}
	fmt.Println("\n1. Version 2 gets copies of the requests for products. Customers see only version 1.")
	report := []string{"shadow", "report"}
	if err := s.until(ctx, "price_cents", report, "/products", "/products/1"); err != nil {
		return err
	}
	fmt.Printf("\n$ cwctl shadow report\n%s", s.cwctl(report...))

	fmt.Println("\n2. Version 2 takes a quarter of the checkouts, and fails half of them.")
	versions := []string{"proxy", "canary"}
	if err := s.until(ctx, "WITHDRAWN", versions, "/checkout"); err != nil {
		return err
	}
	fmt.Printf("\n$ cwctl proxy canary\n%s", s.cwctl(versions...))
	fmt.Printf("\n3. The guard has pulled it back: %d of the next 100 checkouts fail.\n", s.visit(ctx, "/checkout", 100))
	fmt.Println("   Once it is mended, 'cwctl canary resume checkout v2' gives it another chance.")
	return nil
}

// until visits paths until a command prints text.
func (s story) until(ctx context.Context, text string, command []string, paths ...string) error {
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	for !strings.Contains(s.cwctl(command...), text) {
		for _, path := range paths {
			s.visit(ctx, path, 20)
		}
		select {
		case <-ctx.Done():
			return fmt.Errorf("waiting for cwctl %s to print %q: %w", strings.Join(command, " "), text, ctx.Err())
		case <-time.After(100 * time.Millisecond):
		}
	}
	return nil
}

// cwctl returns what a command prints, which is nothing if it fails.
func (s story) cwctl(command ...string) string {
	var out strings.Builder
	ctl.Main(slices.Concat([]string{"--addr", s.admin, "--key", s.key}, command), nil, &out, io.Discard)
	return out.String()
}

// visit requests a path some times, and returns how many of them failed.
func (s story) visit(ctx context.Context, path string, times int) (failed int) {
	for range times {
		if !s.get(ctx, path) {
			failed++
		}
	}
	return failed
}

func (s story) get(ctx context.Context, path string) (ok bool) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+s.proxy+path, nil)
	if err != nil {
		return false
	}
	res, err := http.DefaultClient.Do(req)
	if err != nil {
		return false
	}
	defer res.Body.Close()
	_, err = io.Copy(io.Discard, res.Body)
	return err == nil && res.StatusCode == http.StatusOK
}
