package bind

import (
	"reflect"

	"github.com/awsutils/cwproxy/internal/config/tree"
)

// A Place is where a value stands in the file.
type Place struct {
	Node *tree.Node
	// Key is that of the value, or of the list or map that holds it.
	Key string
	// Secret forbids showing the value, and Faulty says that it has been found wrong.
	Secret, Faulty bool
}

// Places says where values came from. It knows each by a pointer to its field or list item.
type Places struct {
	// Checks ask about one struct's fields in a row. Keeping neighbours together spares them a cache
	// miss for each (see BenchmarkReload in package app).
	byBlock map[uintptr][]placed
}

type placed struct {
	pointer any
	Place
}

func blockOf(pointer any) uintptr {
	const blockBytes = 512
	if v := reflect.ValueOf(pointer); v.Kind() == reflect.Pointer {
		return v.Pointer() / blockBytes
	}
	return 0
}

// Get returns the place of what pointer points to, if that has one.
func (p *Places) Get(pointer any) (Place, bool) {
	if known := p.find(pointer); known != nil {
		return *known, true
	}
	return Place{}, false
}

// Set gives what pointer points to a place.
func (p *Places) Set(pointer any, at Place) {
	if known := p.find(pointer); known != nil {
		*known = at
		return
	}
	if p.byBlock == nil {
		p.byBlock = map[uintptr][]placed{}
	}
	block := blockOf(pointer)
	p.byBlock[block] = append(p.byBlock[block], placed{pointer, at})
}

func (p *Places) find(pointer any) *Place {
	block := p.byBlock[blockOf(pointer)]
	for i := range block {
		if block[i].pointer == pointer {
			return &block[i].Place
		}
	}
	return nil
}
