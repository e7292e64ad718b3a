package main

import (
	"fmt"
	"syscall"
	"time"
	"unsafe"
)

// ownGroup makes a child lead a process group, and has the kernel end it if this program is
// killed. The signal is SIGTERM so that an nginx master takes its worker along.
func ownGroup() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGTERM}
}

// killGroup ends whatever is left of the group that pid led, which is usually nothing.
func killGroup(pid int) { _ = syscall.Kill(-pid, syscall.SIGKILL) }

// cpuTime returns the user and system time of a process. Its CPU clock counts nanoseconds, where
// /proc/PID/stat counts ticks, and unlike schedstat it remembers threads that have exited.
func cpuTime(pid int) (time.Duration, error) {
	const schedulerClock = 2
	clock := ^pid<<3 | schedulerClock // what clock_getcpuclockid(3) computes
	var ts syscall.Timespec
	_, _, errno := syscall.Syscall(syscall.SYS_CLOCK_GETTIME,
		uintptr(clock), uintptr(unsafe.Pointer(&ts)), 0)
	if errno != 0 {
		return 0, fmt.Errorf("reading the CPU clock of process %d: %w", pid, errno)
	}
	return time.Duration(ts.Nano()), nil
}

func pauseProcess(pid int, paused bool) {
	signal := syscall.SIGCONT
	if paused {
		signal = syscall.SIGSTOP
	}
	_ = syscall.Kill(pid, signal)
}
