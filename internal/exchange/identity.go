package exchange

import (
	"slices"
)

// An Identity is a caller whose credential has been verified, by whatever method.
type Identity struct {
	// User is the name of the person, or of an API's consumer.
	User string
	// Mail, Name and Groups are empty where the credential does not give them.
	Mail, Name string
	Groups     []string
	// Method says how the caller was verified, such as "api_key" or "oidc".
	Method string
}

// InAny reports whether the caller belongs to one of groups. Nobody, which is nil, belongs to none.
func (id *Identity) InAny(groups []string) bool {
	return id != nil && slices.ContainsFunc(groups, func(g string) bool { return slices.Contains(id.Groups, g) })
}
