package shape

import (
	"bytes"
	"encoding/xml"
	"errors"
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/awsutils/cwproxy/internal/telemetry/jsonstr"
)

const maxXMLDepth = 64

// An element holds its attributes as children whose names start with "@".
type element struct {
	text     []byte
	children map[string][]*element
}

// AppendXML is like [Parser.AppendJSON] for an XML document that is already in UTF-8.
func (p *Parser) AppendXML(dst []byte, text string) ([]byte, Document, bool) {
	top, ok := readXML(text)
	if !ok {
		return dst, Document{}, false
	}
	dst, doc, ok := p.AppendJSON(dst, string(top.appendJSON(nil)))
	doc.Raw = p.secrets.Text(text)
	return dst, doc, ok
}

// readXML returns an element whose one child is the document's root.
func readXML(text string) (*element, bool) {
	decoder := xml.NewDecoder(strings.NewReader(text))
	decoder.CharsetReader = func(_ string, r io.Reader) (io.Reader, error) { return r, nil }
	top := new(element)
	open := []*element{top}
	for {
		token, err := decoder.Token()
		if err != nil {
			whole := errors.Is(err, io.EOF) && len(bytes.TrimSpace(top.text)) == 0
			return top, whole && top.children != nil
		}
		parent := open[len(open)-1]
		switch token := token.(type) {
		case xml.StartElement:
			if len(open) > maxXMLDepth || parent == top && top.children != nil {
				return nil, false
			}
			e := parent.add(token.Name.Local, nil)
			for _, a := range token.Attr {
				if a.Name.Space != "xmlns" && a.Name != (xml.Name{Local: "xmlns"}) {
					e.add("@"+a.Name.Local, []byte(a.Value))
				}
			}
			open = append(open, e)
		case xml.EndElement:
			parent.end()
			open = open[:len(open)-1]
		case xml.CharData:
			parent.text = append(parent.text, token...)
		}
	}
}

func (e *element) add(name string, text []byte) *element {
	if e.children == nil {
		e.children = make(map[string][]*element)
	}
	child := &element{text: text}
	e.children[name] = append(e.children[name], child)
	return child
}

// end settles what a complete element is: its text alone, or an object.
func (e *element) end() {
	e.text = bytes.TrimSpace(e.text)
	switch {
	case len(e.text) > 0 && e.children != nil:
		e.add("#text", e.text)
	case len(e.text) == 0 && e.children == nil:
		e.children = map[string][]*element{}
	}
}

func (e *element) appendJSON(dst []byte) []byte {
	if e.children == nil {
		return jsonstr.Append(dst, string(e.text))
	}
	dst = append(dst, '{')
	for i, name := range slices.Sorted(maps.Keys(e.children)) {
		if i > 0 {
			dst = append(dst, ',')
		}
		dst = append(jsonstr.Append(dst, name), ':')
		children := e.children[name]
		if len(children) == 1 {
			dst = children[0].appendJSON(dst)
			continue
		}
		separator := byte('[')
		for _, child := range children {
			dst, separator = child.appendJSON(append(dst, separator)), ','
		}
		dst = append(dst, ']')
	}
	return append(dst, '}')
}
