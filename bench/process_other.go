//go:build !linux

package main

import (
	"syscall"
	"time"
)

// These let the package compile everywhere. A run ends with errNeedsLinux before it needs them.

func ownGroup() *syscall.SysProcAttr     { return nil }
func killGroup(int)                      {}
func cpuTime(int) (time.Duration, error) { return 0, errNeedsLinux }
func pauseProcess(int, bool)             {}
