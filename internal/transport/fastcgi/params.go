package fastcgi

import (
	"encoding/binary"
	"errors"
	"strconv"

	"github.com/awsutils/cwproxy/internal/exchange"
)

// params writes the FCGI_PARAMS stream. No variable straddles two records, which PHP cannot read.
type params struct {
	buf      []byte
	record   int               // where the open record begins
	fixed    map[string]string // the route's own variables, which take the place of others
	tooLarge bool
}

func (p *params) open() {
	p.record, p.buf = len(p.buf), appendHeader(p.buf, typeParams, 0)
}

func (p *params) size() int { return len(p.buf) - p.record - headerSize }

func (p *params) seal() { binary.BigEndian.PutUint16(p.buf[p.record+4:], uint16(p.size())) }

// lengths begins a variable, whose name and value must follow.
func (p *params) lengths(name, value int) {
	const prefixes = 8
	if need := prefixes + name + value; need > maxContent {
		p.tooLarge = true
	} else if p.size()+need > maxContent {
		p.seal()
		p.open()
	}
	p.buf = appendLength(appendLength(p.buf, name), value)
}

func (p *params) set(name, value string) { p.join(name, value, "") }

func (p *params) setIfAny(name, value string) {
	if value != "" {
		p.set(name, value)
	}
}

// join sets a variable whose value is in two parts, which saves putting them together.
func (p *params) join(name, first, second string) {
	if _, replaced := p.fixed[name]; !replaced {
		p.lengths(len(name), len(first)+len(second))
		p.buf = append(append(append(p.buf, name...), first...), second...)
	}
}

func (p *params) setBytes(name string, value []byte) {
	if _, replaced := p.fixed[name]; !replaced {
		p.lengths(len(name), len(value))
		p.buf = append(append(p.buf, name...), value...)
	}
}

func (p *params) setNumber(name string, n int64) {
	var digits [20]byte
	p.setBytes(name, strconv.AppendInt(digits[:0], n, 10))
}

// setHeader sets the HTTP_ variable for a header. A name with anything but letters, digits and
// hyphens is left out: as a variable, it could pass for another header.
func (p *params) setHeader(name, value string) {
	var room [64]byte
	variable := append(room[:0], "HTTP_"...)
	for _, c := range []byte(name) {
		switch {
		case c == '-':
			c = '_'
		case 'a' <= c && c <= 'z':
			c -= 'a' - 'A'
		case (c < 'A' || c > 'Z') && (c < '0' || c > '9'):
			return
		}
		variable = append(variable, c)
	}
	// HTTP clients in scripts take HTTP_PROXY for the proxy to use (CVE-2016-5385).
	if _, replaced := p.fixed[string(variable)]; !replaced && string(variable) != "HTTP_PROXY" {
		p.lengths(len(variable), len(value))
		p.buf = append(append(p.buf, variable...), value...)
	}
}

// finish adds the route's own variables, and ends the stream.
func (p *params) finish() ([]byte, error) {
	for name, value := range p.fixed {
		p.lengths(len(name), len(value))
		p.buf = append(append(p.buf, name...), value...)
	}
	if p.tooLarge {
		return nil, &exchange.Failure{
			Cause: exchange.HeadTooLarge, Err: errors.New("a FastCGI variable holds at most 64 KiB"),
		}
	}
	p.seal()
	return appendHeader(p.buf, typeParams, 0), nil
}
