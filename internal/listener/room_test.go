package listener

import (
	"testing"
	"time"

	"github.com/awsutils/cwproxy/internal/http1"
)

func TestTimeSpentWaitingForRoomIsNotIdleness(t *testing.T) {
	r := &room{limit: 1, guests: map[*guest]struct{}{}}
	g := &guest{activity: http1.ActivityOf(http1.WithActivity(t.Context()))}
	time.Sleep(evictAfter)
	entered := time.Now()
	r.place(g)
	for r.takeIdlest() == nil {
		time.Sleep(searchInterval)
	}
	if stayed := time.Since(entered); stayed < evictAfter {
		t.Errorf("the connection was closed %v after it got its place", stayed)
	}
}
