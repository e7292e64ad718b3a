package coding

import (
	"strconv"
	"strings"

	"github.com/awsutils/cwproxy/internal/field"
)

const fullWeight = 1000 // weights have three decimals

// Accepted is how much a client wants each coding.
type Accepted struct{ weights [Unknown + 1]uint16 }

// ParseAccept reads the lines of an Accept-Encoding header (RFC 9110, section 12.5.3). A client that
// sends none is taken to want no coding, and a weight that cannot be read is a refusal.
func ParseAccept(acceptEncoding []string) Accepted {
	var a Accepted
	var named [Unknown]bool
	var others uint16
	for item := range field.Items(acceptEncoding...) {
		name, parameter, _ := strings.Cut(item, ";")
		name = strings.TrimSpace(name)
		if name == "*" {
			others = parseWeight(parameter)
		} else if c := Parse(name); c != Unknown && name != "" {
			a.weights[c], named[c] = parseWeight(parameter), true
		}
	}
	for c := range Unknown {
		if !named[c] {
			a.weights[c] = others
		}
	}
	return a
}

func parseWeight(parameter string) uint16 {
	if parameter = strings.TrimSpace(parameter); parameter == "" {
		return fullWeight
	}
	name, value, _ := strings.Cut(parameter, "=")
	q, err := strconv.ParseFloat(value, 64)
	if err == nil && strings.EqualFold(name, "q") && q > 0 {
		return uint16(min(q, 1)*fullWeight + 0.5)
	}
	return 0
}

// Has reports whether the client takes c. Identity, the last resort, is always taken.
func (a Accepted) Has(c Coding) bool { return c == Identity || a.weights[c] > 0 }

// Best returns the offer that the client wants most, and the earliest of equals. It returns Identity
// if the client takes none of them, or would rather have no coding.
func (a Accepted) Best(offers []Coding) Coding {
	best, weight := Identity, uint16(0)
	for _, c := range offers {
		if a.weights[c] > weight && a.weights[c] >= a.weights[Identity] {
			best, weight = c, a.weights[c]
		}
	}
	return best
}
