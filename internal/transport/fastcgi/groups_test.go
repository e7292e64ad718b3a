package fastcgi

import (
	"bytes"
	"net/http"
	"testing"

	"github.com/awsutils/cwproxy/internal/exchange"
)

func TestCommaInAGroupMakesNoSecondGroup(t *testing.T) {
	caller := &exchange.Identity{User: "alice", Groups: []string{"staff,admins", "ops"}}
	trip := &trip{client: &Client{}, req: &http.Request{}, x: &exchange.Exchange{Identity: caller}}
	trip.client.FCGIInjectIdentity = true
	var p params
	p.open()
	trip.describeCaller(&p)
	if !bytes.Contains(p.buf, []byte("HEXON_GROUPSstaff%2Cadmins,ops")) {
		t.Errorf("sent %q", p.buf)
	}
}
