//go:build !unix

package config

import (
	"io/fs"
	"os"
)

// copyOwner leaves f with the access that its directory gives.
func copyOwner(*os.File, fs.FileInfo) error { return nil }
