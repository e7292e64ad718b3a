package main

import (
	"context"
	"encoding/binary"
	"errors"
	"os"
	"runtime"
	"time"

	"golang.org/x/sys/unix"
)

// pace sends count times to schedule, an interval apart, each as it comes. It waits on a kernel
// timer, because Go's own wake an idle program up to a millisecond late, which is more than the
// latencies to be measured.
func pace(ctx context.Context, interval time.Duration, count int, schedule chan<- time.Time) error {
	fd, err := unix.TimerfdCreate(unix.CLOCK_MONOTONIC, unix.TFD_NONBLOCK|unix.TFD_CLOEXEC)
	if err != nil {
		return os.NewSyscallError("timerfd_create", err)
	}
	timer := os.NewFile(uintptr(fd), "timer")
	defer timer.Close()
	step, due := unix.NsecToTimespec(interval.Nanoseconds()), time.Now()
	if err := unix.TimerfdSettime(fd, 0, &unix.ItimerSpec{Interval: step, Value: step}, nil); err != nil {
		return os.NewSyscallError("timerfd_settime", err)
	}
	var ticks [8]byte
	for count > 0 && ctx.Err() == nil {
		if _, err := timer.Read(ticks[:]); err != nil {
			return err
		}
		for n := binary.NativeEndian.Uint64(ticks[:]); n > 0 && count > 0; n, count = n-1, count-1 {
			due = due.Add(interval)
			schedule <- due
		}
	}
	if count > 0 {
		return ctx.Err()
	}
	return nil
}

// cpuTimeOn runs prepare and then f on one of the listed cores, and returns the CPU time of f.
func cpuTimeOn(cpuList string, prepare, f func()) (time.Duration, error) {
	cpus, err := parseCPUList(cpuList)
	if err != nil {
		return 0, err
	}
	var usual, wanted unix.CPUSet
	for _, cpu := range cpus {
		wanted.Set(cpu)
	}
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	if err := unix.SchedGetaffinity(0, &usual); err != nil {
		return 0, os.NewSyscallError("sched_getaffinity", err)
	}
	var before, after unix.Timespec
	moveErr := unix.SchedSetaffinity(0, &wanted)
	prepare()
	beforeErr := unix.ClockGettime(unix.CLOCK_THREAD_CPUTIME_ID, &before)
	f()
	afterErr := unix.ClockGettime(unix.CLOCK_THREAD_CPUTIME_ID, &after)
	return time.Duration(after.Nano() - before.Nano()),
		errors.Join(moveErr, beforeErr, afterErr, unix.SchedSetaffinity(0, &usual))
}
