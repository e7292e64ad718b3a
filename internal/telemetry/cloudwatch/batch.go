package cloudwatch

import (
	"bytes"
	"strconv"
	"time"
	"unsafe"

	"github.com/awsutils/cwproxy/internal/telemetry/jsonstr"
	"github.com/awsutils/cwproxy/internal/telemetry/spool"
)

// MaxEventBytes is the size of the largest entry that can be delivered: a megabyte, less the 26
// bytes that CloudWatch adds to each event.
const MaxEventBytes = 1_000_000 - 26

const (
	maxBatchBytes  = 1 << 20
	maxBatchEvents = 10_000
	maxBatchSpan   = time.Hour // CloudWatch allows 24

	// slabBytes leaves room for the end of the request, and for a spool file's framing.
	slabBytes = maxBatchBytes + 8<<10

	bodyStart  = `{"logEvents":[`
	eventStart = `{"timestamp":`
	eventFrame = len(`,` + eventStart + `1234567890123,"message":""}`)
)

// A batch is the events of one PutLogEvents call. It is in memory, in the spool, or in both.
type batch struct {
	// These belong to the sink while the batch is open. Bytes in body never change.
	body        []byte // the request up to its last event; nil while only the spool has it
	entries     int
	first, last time.Time
	charge      int // the bytes that count against the sink's memory

	// These belong to the courier.
	file         *spool.File
	savedBytes   int
	savedEntries int
	failedReads  int
}

// takes reports whether an entry may join b. Escaping and framing only add to what CloudWatch
// counts, so a body within the limit is a batch within the limit. Twice the entry's size keeps all
// but the oddest entries inside the slab.
func (b *batch) takes(entry []byte, now time.Time) bool {
	at := now.UnixMilli() // the wall clock, which may be set back
	return len(b.body)+2*len(entry)+eventFrame <= maxBatchBytes && b.entries < maxBatchEvents &&
		at >= b.last.UnixMilli() && at-b.first.UnixMilli() < maxBatchSpan.Milliseconds()
}

// add encodes an entry as it will be sent, which is the only copy that is made of it.
func (b *batch) add(entry []byte, now time.Time) {
	body := b.body
	if b.entries == 0 {
		body, b.first = append(body, bodyStart...), now
	} else {
		body = append(body, ',')
	}
	body = strconv.AppendInt(append(body, eventStart...), now.UnixMilli(), 10)
	body = append(body, `,"message":`...)
	body = jsonstr.Append(body, unsafe.String(unsafe.SliceData(entry), len(entry)))
	body = append(body, '}')
	b.body, b.last = body, now
	b.entries++
}

// saved reports whether the spool has all of a closed batch.
func (b *batch) saved() bool { return b.savedEntries == b.entries }

// load reads the batch back from the spool. After an error it holds what could be read.
func (b *batch) load(slab []byte) (err error) {
	b.body, err = b.file.Read(slab)
	b.entries = bytes.Count(b.body, []byte(eventStart)) // inside a message, its quotes are escaped
	b.savedBytes, b.savedEntries = len(b.body), b.entries
	return err
}
