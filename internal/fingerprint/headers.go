package fingerprint

import "net/http"

// Headers returns a fingerprint of the headers that describe the client's software and language.
// It leaves out what varies between one client's requests: the method, the protocol, cookies, Accept,
// client hints and Accept-Encoding. It is empty if r has none of its headers.
//
// The setting that selects it is named ja4h, but this is not the JA4H algorithm.
func Headers(r *http.Request) string {
	text, found := make([]byte, 0, 512), false
	for _, name := range [...]string{"User-Agent", "Accept-Language"} {
		for _, value := range r.Header[name] {
			text, found = append(append(text, value...), '\r'), true
		}
		text = append(text, '\n')
	}
	if !found {
		return ""
	}
	return string(appendDigest(append(make([]byte, 0, 16), "h1_"...), text))
}
