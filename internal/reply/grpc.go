package reply

import (
	"fmt"
	"net/http"
	"strconv"
	"strings"

	"github.com/awsutils/cwproxy/internal/exchange"
)

// The gRPC status codes that the proxy gives.
const (
	grpcUnknown           = 2
	grpcInvalidArgument   = 3
	grpcDeadlineExceeded  = 4
	grpcPermissionDenied  = 7
	grpcResourceExhausted = 8
	grpcUnimplemented     = 12
	grpcInternal          = 13
	grpcUnavailable       = 14
	grpcUnauthenticated   = 16
)

// grpcType returns a message's media type, less its encoding and parameters, if it is one of gRPC's.
func grpcType(header http.Header) string {
	kind, _, _ := strings.Cut(header.Get("Content-Type"), ";")
	switch kind, _, _ = strings.Cut(kind, "+"); kind {
	case "application/grpc", "application/grpc-web", "application/grpc-web-text":
		return kind
	}
	return ""
}

func isGRPC(header http.Header) bool { return grpcType(header) != "" }

// takesGRPCTrailers reports whether a response that has begun can still end in a gRPC status.
// gRPC-Web cannot: its trailers are part of the body.
func takesGRPCTrailers(x *exchange.Exchange, r *http.Request) bool {
	header := x.Response.Header()
	return r.ProtoMajor > 1 && x.Response.Status == http.StatusOK &&
		grpcType(header) == "application/grpc" && header["Content-Length"] == nil
}

func setGRPCStatus(header http.Header, prefix string, f *exchange.Failure) {
	var text strings.Builder
	for _, c := range []byte(strings.Join(append([]string{message(f)}, f.Details...), "; ")) {
		if c < ' ' || c > '~' || c == '%' {
			fmt.Fprintf(&text, "%%%02X", c)
		} else {
			text.WriteByte(c)
		}
	}
	header[prefix+"Grpc-Status"] = []string{strconv.Itoa(grpcCode(f))}
	header[prefix+"Grpc-Message"] = []string{text.String()}
}

func grpcCode(f *exchange.Failure) int {
	if f.Cause == exchange.ResponseTooLarge {
		return grpcResourceExhausted
	}
	switch f.Status() {
	case http.StatusBadRequest:
		return grpcInvalidArgument
	case http.StatusUnauthorized:
		return grpcUnauthenticated
	case http.StatusForbidden:
		return grpcPermissionDenied
	case http.StatusNotFound, http.StatusMethodNotAllowed, http.StatusNotImplemented:
		return grpcUnimplemented
	case http.StatusRequestTimeout, http.StatusGatewayTimeout:
		return grpcDeadlineExceeded
	case http.StatusRequestEntityTooLarge, http.StatusTooManyRequests,
		http.StatusRequestHeaderFieldsTooLarge:
		return grpcResourceExhausted
	case http.StatusMisdirectedRequest, http.StatusBadGateway, http.StatusServiceUnavailable:
		return grpcUnavailable
	case http.StatusInternalServerError:
		return grpcInternal
	}
	return grpcUnknown
}
