// Package http1 speaks HTTP/1.1 (RFC 9112) on both sides of a connection: [Server] runs an
// [http.Handler], and [Client] is a pooled [http.RoundTripper]. It knows nothing about proxying.
//
// It costs a fraction of net/http's CPU because one goroutine does a whole exchange, a head is
// copied once into a string that its names and values slice, a small message is one write, and
// timers and watchers are touched only once an exchange turns out to be slow.
//
// Requests are parsed strictly and responses with tolerance for harmless looseness. Framing is
// never copied from a message: it is always written anew.
//
// Two things differ from net/http. The header maps of a request and of its response are reused
// after the handler returns, so whatever outlives it must clone them. And no header is invented,
// except for Date and those of framing.
package http1
