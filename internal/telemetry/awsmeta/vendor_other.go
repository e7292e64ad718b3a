//go:build !windows

package awsmeta

// firmwareVendor has nothing to add to what files tell.
func firmwareVendor() string { return "" }
