//go:build !linux

package child

import "time"

// recheckEvery is long because each check is a whole search.
const recheckEvery = 2 * time.Second

func (Port) surelyOpen() bool { return false }
