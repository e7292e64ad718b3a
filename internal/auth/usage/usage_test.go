package usage

import (
	"strconv"
	"testing"
	"time"
)

func TestConsumersPastTheBoundAreCountedTogether(t *testing.T) {
	var table Table
	for i := range maxConsumers + 5 {
		table.Count(strconv.Itoa(i), time.UnixMilli(7))
	}
	rows := table.Read(true)
	if last := rows[len(rows)-1]; len(rows) != maxConsumers+1 || last != (Consumer{others, 5, 7}) {
		t.Errorf("%d rows, the last %v", len(rows), last)
	}
	if rows = table.Read(false); len(rows) != 0 {
		t.Errorf("%d rows after a reset", len(rows))
	}
}
