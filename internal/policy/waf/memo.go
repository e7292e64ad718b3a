package waf

import (
	"errors"
	"reflect"

	"github.com/corazawaf/coraza/v3/debuglog"
)

// maxMemo is how many transformed values a transaction may remember.
const maxMemo = 1024

// A memoTrimmer bounds the map in which a transaction remembers transformed values.
//
// Coraza keys that map by an argument's position, which differs from rule to rule, so it grows by
// about 80 kB for each argument or cookie: 400 MB for a form of 39 kB. It has no setting for this,
// and all that it calls between values is its logger. So the trimmer stands in for the logger.
type memoTrimmer struct {
	debuglog.Logger

	memo reflect.Value
}

// Debug implements [debuglog.Logger]. It runs on the transaction's goroutine.
func (t *memoTrimmer) Debug() debuglog.Event {
	if t.memo.Len() > maxMemo {
		t.memo.Clear()
	}
	return t.Logger.Debug()
}

// trimMemo gives a new transaction a memoTrimmer.
func trimMemo(tx transaction) error {
	fields := reflect.ValueOf(tx).Elem()
	memo, logger := fields.FieldByName("transformationCache"), fields.FieldByName("debugLogger")
	if memo.Kind() != reflect.Map || !logger.IsValid() || logger.Type() != reflect.TypeFor[debuglog.Logger]() {
		return errors.New("this version of Coraza cannot have its memory bounded")
	}
	trimmer := &memoTrimmer{Logger: tx.DebugLogger(), memo: writable(memo)}
	writable(logger).Set(reflect.ValueOf(trimmer))
	return nil
}

func writable(field reflect.Value) reflect.Value {
	return reflect.NewAt(field.Type(), field.Addr().UnsafePointer()).Elem()
}
