package app

import "os"

// heapBallast returns memory to keep and never touch, which therefore takes up no RAM. The collector
// runs whenever the heap has doubled, and a proxy's heap is so small that this would be every few
// hundred requests, at a twentieth of the CPU time (the "plain" scenario of bench/). Unlike a higher
// GOGC, ballast adds a fixed amount, however large the heap grows.
func heapBallast() []byte {
	if os.Getenv("GOGC") != "" || os.Getenv("GOMEMLIMIT") != "" {
		return nil // the operator has chosen
	}
	return make([]byte, 4<<20)
}
