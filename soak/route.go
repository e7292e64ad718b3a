package main

import (
	"encoding/binary"
	"slices"
)

// A route is one of the config's, and the first segment of its paths.
type route string

const (
	plain      route = "plain"
	compressed route = "compressed"
	cached     route = "cached"
	keyed      route = "keyed"   // API keys, and a limit that the load never reaches
	limited    route = "limited" // a limit that it does reach
	token      route = "token"   // a personal access token, which lives in Redis
	secure     route = "secure"
	script     route = "script"
	events     route = "events"
	tunnel     route = "tunnel"
	call       route = "call"
)

// The pools, named for what their backends speak.
const (
	poolHTTP1   = "http"
	poolH2C     = "h2c"
	poolTLS     = "https"
	poolFastCGI = "fastcgi"
)

func pools() []string { return []string{poolHTTP1, poolH2C, poolTLS, poolFastCGI} }

func (r route) pool() string {
	switch r {
	case keyed, call:
		return poolH2C
	case secure:
		return poolTLS
	case script:
		return poolFastCGI
	default:
		return poolHTTP1
	}
}

func (r route) takesUploads() bool {
	return !slices.Contains([]route{cached, limited, token, events}, r)
}

func (r route) contentType() string {
	switch r {
	case events:
		return "text/event-stream"
	case call:
		return "application/grpc"
	default:
		return "text/plain"
	}
}

// frame makes a piece of a body one message of the route's protocol.
func (r route) frame(piece []byte, fromClient bool) []byte {
	switch r {
	case events:
		return slices.Concat([]byte("data: "), piece, []byte("\n\n"))
	case call:
		return append(binary.BigEndian.AppendUint32([]byte{0}, uint32(len(piece))), piece...)
	case tunnel:
		return append(webSocketHead(len(piece), fromClient), piece...)
	default:
		return piece
	}
}

// webSocketHead begins a binary frame (RFC 6455, section 5.2). A client's mask is all zeros.
func webSocketHead(size int, masked bool) []byte {
	head := []byte{0x82, byte(size)}
	if size > 0xffff {
		head = binary.BigEndian.AppendUint64([]byte{0x82, 127}, uint64(size))
	} else if size > 125 {
		head = binary.BigEndian.AppendUint16([]byte{0x82, 126}, uint16(size))
	}
	if masked {
		head[1] |= 0x80
		head = append(head, 0, 0, 0, 0)
	}
	return head
}
