// Package usage counts the requests of each consumer.
package usage

import (
	"slices"
	"strings"
	"sync"
	"time"
)

// Names may come from tokens, so those past these bounds are counted together.
const (
	maxConsumers = 10_000
	maxNameBytes = 256
	others       = "{other}"
)

// A Consumer is one caller's use since the last reset.
type Consumer struct {
	Name       string `json:"name"`
	Requests   int64  `json:"requests"`
	LastSeenMS int64  `json:"last_seen_ms"`
}

// A Table holds the counts. Its zero value is empty, and a nil one counts nothing.
type Table struct {
	mu        sync.Mutex
	consumers map[string]*Consumer
}

// Count notes a request.
func (t *Table) Count(name string, at time.Time) {
	if t == nil {
		return
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	c := t.consumers[name]
	if c == nil {
		c = t.add(name)
	}
	c.Requests++
	c.LastSeenMS = max(c.LastSeenMS, at.UnixMilli())
}

func (t *Table) add(name string) *Consumer {
	if len(t.consumers) >= maxConsumers || len(name) > maxNameBytes {
		name = others
	}
	if t.consumers == nil {
		t.consumers = map[string]*Consumer{}
	}
	if t.consumers[name] == nil {
		name = strings.Clone(name)
		t.consumers[name] = &Consumer{Name: name}
	}
	return t.consumers[name]
}

// Read returns the counts by name. With reset it also empties the table, in the same step, so that
// every request is reported once.
func (t *Table) Read(reset bool) []Consumer {
	t.mu.Lock()
	rows := make([]Consumer, 0, len(t.consumers))
	for _, c := range t.consumers {
		rows = append(rows, *c)
	}
	if reset {
		t.consumers = nil
	}
	t.mu.Unlock()
	slices.SortFunc(rows, func(a, b Consumer) int { return strings.Compare(a.Name, b.Name) })
	return rows
}
