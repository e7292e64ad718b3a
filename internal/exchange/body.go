package exchange

import "io"

// Buffered returns how many bytes of body can be read without waiting, or 0 if body does not say.
// A message whose body has already arrived goes out in one write and needs no second goroutine, so
// whatever wraps a body should pass the answer on with a Buffered method of its own.
func Buffered(body io.Reader) int {
	if b, ok := body.(interface{ Buffered() int }); ok {
		return b.Buffered()
	}
	return 0
}
