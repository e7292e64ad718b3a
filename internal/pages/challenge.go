package pages

import _ "embed"

//go:embed solve.js
var solverScript string

// Challenge has the browser find a 32-bit number whose SHA-256 after Seed, which is 32 bytes in hex,
// begins with Bits zeros. It then sets Cookie to Prefix and the number for MaxAge seconds, and reloads.
type Challenge struct {
	Cookie, Prefix, Seed string
	Bits, MaxAge         int
}

func (Challenge) layout() layout { return layout{template: "challenge", script: solverScript} }
