// Package version says which build of cwproxy is running.
package version

import "runtime/debug"

// release is set by the linker:
//
//	go build -ldflags '-X github.com/awsutils/cwproxy/internal/version.release=v1.2.3'
var release string

// String returns the version given to the linker, or else the one that the go command recorded,
// which in a Git checkout names the commit.
func String() string {
	if release != "" {
		return release
	}
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" {
		return info.Main.Version
	}
	return "(devel)"
}
