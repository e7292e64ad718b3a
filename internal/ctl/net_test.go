package ctl

import (
	"io"
	"net/http/httptest"
	"strings"
	"testing"
)

func TestNetTCPWithTLSVerifiesTheCertificate(t *testing.T) {
	server := httptest.NewTLSServer(nil)
	defer server.Close()
	s := &session{ctx: t.Context(), stdout: io.Discard}
	target := server.Listener.Addr().String()
	if err := (netTCPCommand{Target: target}).Run(s); err != nil {
		t.Errorf("without TLS: %v", err)
	}
	if err := (netTCPCommand{Target: target, TLS: true}).Run(s); err == nil || !strings.Contains(err.Error(), "certificate") {
		t.Errorf("with TLS: got %v, want an untrusted certificate", err)
	}
}
