//go:build !linux

package main

import (
	"context"
	"syscall"
	"time"
)

// These let the package compile everywhere. A run ends with errNeedsLinux before it needs them.

func ownGroup() *syscall.SysProcAttr     { return nil }
func killGroup(int)                      {}
func cpuTime(int) (time.Duration, error) { return 0, errNeedsLinux }
func pauseProcess(int, bool)             {}

func pace(context.Context, time.Duration, int, chan<- time.Time) error { return errNeedsLinux }
func cpuTimeOn(string, func(), func()) (time.Duration, error)          { return 0, errNeedsLinux }
