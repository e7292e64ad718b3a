package auth

import (
	"errors"
	"net/http"
	"strings"
)

// ErrRepeated refuses a credential that is given twice, as a backend might read the unchecked one.
var ErrRepeated = errors.New("the credential is given more than once")

// Authorization returns the request's credential of a scheme such as "Bearer", or "" if it has none.
func Authorization(r *http.Request, scheme string) (string, error) {
	values := r.Header["Authorization"]
	if len(values) > 1 {
		return "", ErrRepeated
	}
	if len(values) == 1 {
		if given, credential, _ := strings.Cut(values[0], " "); strings.EqualFold(given, scheme) {
			return strings.TrimLeft(credential, " "), nil
		}
	}
	return "", nil
}
