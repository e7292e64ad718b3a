package transport

import (
	"net/http"

	"github.com/awsutils/cwproxy/internal/exchange"
	"github.com/awsutils/cwproxy/internal/http1"
)

// native speaks HTTP/1.1 through cwproxy's own engine.
type native struct {
	*http1.Client
	host string
}

func (t *native) RoundTrip(req *http.Request) (*http.Response, error) {
	x := exchange.Of(req)
	if req.Host == "" {
		named := *req
		named.Host, req = t.host, &named
	}
	res, err := t.Send(req, http1.Call{
		SendTimeout: x.Timeouts.Send, ReadTimeout: x.Timeouts.Read, Interim: x.Interim,
	})
	if err != nil {
		return nil, Classify(req.Context(), err)
	}
	return res, nil
}
