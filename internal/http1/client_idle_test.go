package http1

import (
	"io"
	"testing"
	"time"
)

func TestWhenAKeptConnectionIsChecked(t *testing.T) {
	const proven = firstChecks + 1 // and no spot check is due
	cases := map[string]struct {
		nth                        uint64
		response                   string
		idle                       time.Duration
		unsafe, distrusted, waived bool
	}{
		"just used, of a proven server": {nth: proven, response: fine, waived: true},
		"of a new server":               {nth: firstChecks - 1, response: fine},
		"at a spot check":               {nth: firstChecks + spotCheckIn, response: fine},
		"after a pause":                 {nth: proven, response: fine, idle: justUsed},
		"after no body":                 {nth: proven, response: "HTTP/1.1 304 Not Modified\r\n\r\n"},
		"for an unsafe request":         {nth: proven, response: fine, unsafe: true},
		"of a server that has erred":    {nth: proven, response: fine, distrusted: true},
	}
	for name, c := range cases {
		t.Run(name, func(test *testing.T) {
			t, peers := network{T: test}, make(chan peer, 1)
			client, _ := t.pool(t.script(func(p peer) {
				peers <- p
				answering(c.response)(p)
			}))
			res, err := client.RoundTrip(newRequest("GET"))
			t.must(err)
			_, err = io.ReadAll(res.Body)
			t.must(err)

			// The connection changes to a stack that no sweeper looks at.
			conn := client.idle.take(false, now())
			defer sever(conn.conn)
			if conn.in.socket == nil {
				t.Skip("this platform checks every connection")
			}
			await(t, peers).say(surplus)
			for end := now() + forever; !Unsolicited(conn.conn) && now() < end; {
				time.Sleep(time.Millisecond)
			}
			stack := idleConns{conns: []*clientConn{conn}, taken: c.nth - 1}
			stack.distrusted.Store(c.distrusted)

			taken := stack.take(!c.unsafe, conn.idleSince+c.idle) != nil
			if distrusted := client.idle.distrusted.Load(); taken != c.waived || distrusted == c.waived {
				t.Errorf("handed out: %v; the server is distrusted: %v", taken, distrusted)
			}
		})
	}
}
