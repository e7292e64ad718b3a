package probe

import (
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/url"
	"testing"
	"time"

	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/leaktest"
	"github.com/awsutils/cwproxy/internal/telemetry/entry"
)

func TestMain(m *testing.M) { leaktest.Main(m) }

type forbidden struct{ *testing.T }

func (f forbidden) Write(entry []byte) { f.Errorf("got the entry %s", entry) }

func TestStoppingMidProbeDoesNotReportTheApplicationDown(t *testing.T) {
	arrived := make(chan struct{})
	server := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		close(arrived)
		<-r.Context().Done()
	}))
	defer server.Close()
	u, _ := url.Parse(server.URL)
	stop := Start(Options{
		Config: config.Telemetry{HealthURLs: []*url.URL{u}, HealthInterval: time.Hour},
		Outlet: entry.NewOutlet(entry.Destination{App: entry.NewApp("shop", ""), Stdout: forbidden{t}}),
		Log:    slog.Default(),
	})
	<-arrived
	stop()
}
