package pool

import (
	"net/http"

	"github.com/cespare/xxhash/v2"

	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/exchange"
	"github.com/awsutils/cwproxy/internal/field"
	"github.com/awsutils/cwproxy/internal/fingerprint"
)

// hashOf hashes the part of a request that key names, or without it, the client's address.
func hashOf(key config.HashKey, req *http.Request, x *exchange.Exchange) uint64 {
	client := x.Request()
	if client.Header == nil { // an exchange of the proxy's own has only the request for the backend
		client = req
	}
	var text string
	switch key.Kind {
	case config.HashCookie:
		text = cookie(client.Header, key.Name)
	case config.HashHeader:
		text = header(key.Name, req, client)
	case config.HashJA4:
		text = fingerprint.JA4(client)
	case config.HashJA4H:
		text = fingerprint.Headers(client)
	case config.HashIP:
	}
	if text != "" {
		return xxhash.Sum64String(text)
	}
	address := x.Client.As16()
	return xxhash.Sum64(address[:])
}

// header prefers the value that the backend gets, which may be one that the proxy vouches for.
func header(name string, out, client *http.Request) string {
	if name == "Host" {
		return client.Host
	}
	if value := exchange.HeaderValue(out, name); value != "" {
		return value
	}
	return client.Header.Get(name)
}

func cookie(h http.Header, name string) string {
	for key, value := range field.Cookies(h["Cookie"]) {
		if key == name {
			return value
		}
	}
	return ""
}
