package retry

import (
	"net/http"
	"strconv"

	"github.com/awsutils/cwproxy/internal/exchange"
)

// oneAttempt is shared by nearly all responses. It has no room to be appended to.
var oneAttempt = []string{"1"}

// attemptsHeader tells the client how often its request was sent, on the proxy's own errors too.
type attemptsHeader struct{}

// EditHeader implements [exchange.HeaderEditor].
func (attemptsHeader) EditHeader(x *exchange.Exchange, _ int, header http.Header) {
	value := oneAttempt
	if x.Attempts > 1 {
		value = []string{strconv.Itoa(x.Attempts)}
	}
	header["X-Hexon-Attempts"] = value
}
