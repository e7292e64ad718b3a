package jwt

import (
	"bytes"
	"encoding/json"
	"strings"
	"time"
)

// Claims are what a token says. Numbers keep their digits, as a [json.Number].
type Claims map[string]any

func parseClaims(payload []byte) (claims Claims, err error) {
	decoder := json.NewDecoder(bytes.NewReader(payload))
	decoder.UseNumber()
	err = decoder.Decode(&claims)
	return claims, err
}

// find returns the claim of a name, or else the one that its dots lead to.
func (c Claims) find(name string) any {
	if value, ok := c[name]; ok {
		return value
	}
	outer, rest, _ := strings.Cut(name, ".")
	if inner, ok := c[outer].(map[string]any); ok {
		return Claims(inner).find(rest)
	}
	return nil
}

// List returns the items of a claim, of which one that is not a list has one. Strings stand as they
// are, and other values as JSON.
func (c Claims) List(name string) (texts []string) {
	value := c.find(name)
	items, ok := value.([]any)
	if !ok && value != nil {
		items = []any{value}
	}
	for _, item := range items {
		text, ok := item.(string)
		if !ok {
			encoded, _ := json.Marshal(item) // it was decoded from JSON
			text = string(encoded)
		}
		texts = append(texts, text)
	}
	return texts
}

// Text returns the items of a claim with commas between them, or "" if it is absent.
func (c Claims) Text(name string) string { return strings.Join(c.List(name), ",") }

// tellsOfLogout marks a back-channel logout token, which has the signature, issuer and audience of
// an ID token.
func (c Claims) tellsOfLogout() bool {
	events, _ := c["events"].(map[string]any)
	return events["http://schemas.openid.net/event/backchannel-logout"] != nil
}

func (c Claims) time(name string) (time.Time, bool) {
	const latest = 1 << 40 // seconds; far off, and safe to add to
	number, _ := c[name].(json.Number)
	seconds, err := number.Float64()
	return time.Unix(int64(min(max(seconds, 0), latest)), 0), err == nil
}
