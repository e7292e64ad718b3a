package http1

import (
	"net/http"
	"sync/atomic"
	"time"
)

// A dateCache spells the Date of a response once a second.
type dateCache struct{ last atomic.Pointer[dateLine] }

type dateLine struct {
	second int64
	text   string
}

func (c *dateCache) line() string {
	t, last := time.Now(), c.last.Load()
	if last == nil || last.second != t.Unix() {
		last = &dateLine{t.Unix(), "Date: " + t.UTC().Format(http.TimeFormat) + "\r\n"}
		c.last.Store(last)
	}
	return last.text
}
