package upgrade

import (
	"errors"
	"os"
	"syscall"
)

// Requests returns nil: Windows has no upgrade.
func Requests() <-chan os.Signal { return nil }

func inherit(int) *os.File { return nil }

func duplicate(syscall.Conn) (*os.File, error) { return nil, errors.ErrUnsupported }
