//go:build linux

package e2e

import (
	"fmt"
	"testing"

	h "github.com/awsutils/cwproxy/e2e/harness"
)

func TestAdminIsReadyOnceTheChildListens(t *testing.T) {
	t.Parallel()
	app := inspectPython(t, `until("start"); listen(0)`, h.AdminEnv())
	api := app.Admin()
	expect(t, "readiness", fmt.Sprint(api.Call("GET", "/readyz", "")), `503{"error":"waiting"}`)
	app.create("start")
	h.Eventually(t, "readiness", func() bool {
		status, _ := api.Call("GET", "/readyz", "")
		return status == 200
	})
}
