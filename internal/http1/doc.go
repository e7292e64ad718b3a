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
// Two things differ from net/http. No header is invented, except for Date and those of framing.
// And memory is reused once a handler returns: the request, the header of its response, and a
// response fetched with its context. Whatever outlives the handler must clone what it keeps. Only
// the request's body and its context may be held on to, the context by those who have called Done.
package http1
