package exchange

import "net/http"

// NoteGRPCStatus takes the header or trailer of a backend's answer. A failed gRPC call travels as a
// 200, so [Exchange.Status] then gives the status that its code stands for (google.rpc.Code).
func (x *Exchange) NoteGRPCStatus(fields http.Header) {
	code := fields["Grpc-Status"]
	if len(code) == 0 {
		return
	}
	switch code[0] {
	case "0":
		x.grpcStatus = http.StatusOK
	case "1":
		x.grpcStatus = StatusClientLeft
	case "3", "9", "11":
		x.grpcStatus = http.StatusBadRequest
	case "4":
		x.grpcStatus = http.StatusGatewayTimeout
	case "5":
		x.grpcStatus = http.StatusNotFound
	case "6", "10":
		x.grpcStatus = http.StatusConflict
	case "7":
		x.grpcStatus = http.StatusForbidden
	case "8":
		x.grpcStatus = http.StatusTooManyRequests
	case "12":
		x.grpcStatus = http.StatusNotImplemented
	case "14":
		x.grpcStatus = http.StatusServiceUnavailable
	case "16":
		x.grpcStatus = http.StatusUnauthorized
	default:
		x.grpcStatus = http.StatusInternalServerError
	}
}
