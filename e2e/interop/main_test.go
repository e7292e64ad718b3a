// Package interop tests cwproxy against other people's clients and servers. It is a module of its
// own, so that they stay out of the product's dependencies.
package interop

import (
	"testing"

	h "github.com/awsutils/cwproxy/e2e/harness"
)

func TestMain(m *testing.M) { h.Main(m) }
