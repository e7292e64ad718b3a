// Package field holds a message's header as a list. Filling, walking and clearing the maps of an
// [http.Header] would take a quarter of the instructions that forwarding a request needs (the "plain"
// scenario of bench/), and between the forwarder and a backend little is ever looked up.
package field

import (
	"net/http"
	"slices"
)

// A Line is one value of a header field. Its name is in canonical form.
type Line struct{ Name, Value string }

// A List is the lines of a header, in order. A name may come more than once.
type List []Line

// ListOf returns the lines of header.
func ListOf(header http.Header) List {
	list := make(List, 0, len(header))
	list.AddHeader(header)
	return list
}

// AddHeader appends the lines of header.
func (l *List) AddHeader(header http.Header) {
	for name, values := range header {
		l.Add(name, values...)
	}
}

// Add appends a line for each value.
func (l *List) Add(name string, values ...string) {
	for _, value := range values {
		*l = append(*l, Line{name, value})
	}
}

// Set makes value the only one of its name.
func (l *List) Set(name, value string) {
	l.Delete(name)
	l.Add(name, value)
}

// Delete removes all lines of a name.
func (l *List) Delete(name string) {
	if l.Has(name) {
		*l = slices.DeleteFunc(*l, func(line Line) bool { return line.Name == name })
	}
}

// Has reports whether there is a line of a name.
func (l List) Has(name string) bool { return l.index(name) >= 0 }

// Get returns the first value of a name, or "".
func (l List) Get(name string) string {
	if i := l.index(name); i >= 0 {
		return l[i].Value
	}
	return ""
}

func (l List) index(name string) int {
	for i := range l {
		if l[i].Name == name {
			return i
		}
	}
	return -1
}

// AppendValues appends all values of a name to dst.
func (l List) AppendValues(dst []string, name string) []string {
	for _, line := range l {
		if line.Name == name {
			dst = append(dst, line.Value)
		}
	}
	return dst
}

// Header returns the lines as a new map.
func (l List) Header() http.Header {
	header := make(http.Header, len(l))
	l.AddTo(header, nil)
	return header
}

// AddTo adds the lines to header. The values are kept in room, if that is as long as the list.
func (l List) AddTo(header http.Header, room []string) {
	if len(room) < len(l) {
		room = make([]string, len(l))
	}
	// Few names repeat, and a bit for each length and ending spares most of them a look-up.
	var seen uint64
	if len(header) > 0 {
		seen = ^seen
	}
	for i, line := range l {
		mark := uint64(1)
		if n := uint(len(line.Name)); n > 0 {
			mark <<= (n*5 + uint(line.Name[n-1])) % 64
		}
		if seen&mark != 0 {
			if earlier := header[line.Name]; earlier != nil {
				header[line.Name] = append(earlier, line.Value)
				continue
			}
		}
		seen, room[i] = seen|mark, line.Value
		header[line.Name] = room[i : i+1 : i+1]
	}
}
