//go:build !linux

package listener

import "net"

// descriptorLimit returns 0, for unknown. Room is then made only once Accept fails.
func descriptorLimit() int { return 0 }

// bequeathKeepAlive leaves it to the net package to set keep-alive on each connection.
func bequeathKeepAlive(net.Listener) {}
