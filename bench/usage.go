package main

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"
)

// cpu returns the user and system time that p and its children have used.
func (p *process) cpu() (time.Duration, error) { return sumOverGroup(p, cpuTime) }

// memory returns the private memory of p and its children, in bytes.
func (p *process) memory() (int64, error) {
	return sumOverGroup(p, func(pid int) (int64, error) {
		rollup, err := os.ReadFile(fmt.Sprintf("/proc/%d/smaps_rollup", pid))
		if err != nil {
			return 0, err
		}
		return parsePrivateMemory(string(rollup))
	})
}

func sumOverGroup[T ~int64](p *process, read func(pid int) (T, error)) (T, error) {
	pids := groupMembers(p.pid)
	if len(pids) == 0 {
		return 0, fmt.Errorf("%s has exited", p.name)
	}
	var sum T
	for _, pid := range pids {
		n, err := read(pid)
		if err != nil {
			return 0, err
		}
		sum += n
	}
	return sum, nil
}

// groupMembers returns the live processes of a process group.
func groupMembers(group int) []int {
	var pids []int
	// A pattern that ends in "/stat" would list each process's folder too, on the load's core.
	folders, _ := filepath.Glob("/proc/[0-9]*") // fails only for a bad pattern
	for _, folder := range folders {
		stat, _ := os.ReadFile(folder + "/stat") // empty if the process has just gone
		if pid, g, ok := parseStat(string(stat)); ok && g == group {
			pids = append(pids, pid)
		}
	}
	return pids
}

// parseStat reads /proc/PID/stat. It reports false for a zombie and for text it cannot read.
func parseStat(stat string) (pid, group int, ok bool) {
	// The program's name stands in parentheses, and may itself hold spaces and parentheses.
	id, _, _ := strings.Cut(stat, " ")
	afterName := stat[strings.LastIndexByte(stat, ')')+1:]
	var state string
	var parent int
	_, err := fmt.Sscan(id+afterName, &pid, &state, &parent, &group)
	return pid, group, err == nil && state != "Z"
}

// parsePrivateMemory reads /proc/PID/smaps_rollup. It counts resident anonymous memory, with a
// page that a master and its worker share split between them. Mapped files are left out, since
// the kernel can drop them at any time.
func parsePrivateMemory(rollup string) (int64, error) {
	value, _ := procField(rollup, "Pss_Anon")
	var kB int64
	if _, err := fmt.Sscanf(value, "%d kB", &kB); err != nil {
		return 0, fmt.Errorf("no Pss_Anon in smaps_rollup, which Linux has from 5.3 on: %w", err)
	}
	return kB * 1024, nil
}

// allowedCPUs returns the cores that this program may use.
func allowedCPUs() ([]int, error) {
	status, err := os.ReadFile("/proc/self/status")
	if err != nil {
		return nil, err
	}
	list, _ := procField(string(status), "Cpus_allowed_list")
	return parseCPUList(list)
}

// parseCPUList expands a list such as "0-2,5".
func parseCPUList(list string) ([]int, error) {
	var cpus []int
	for span := range strings.SplitSeq(list, ",") {
		from, to, _ := strings.Cut(span, "-")
		first, firstErr := strconv.Atoi(from)
		last, lastErr := strconv.Atoi(cmp.Or(to, from))
		if err := cmp.Or(firstErr, lastErr); err != nil {
			return nil, fmt.Errorf("CPU list %q: %w", list, err)
		}
		for cpu := first; cpu <= last; cpu++ {
			cpus = append(cpus, cpu)
		}
	}
	return cpus, nil
}

// procField returns the value on the first "name: value" line of text.
func procField(text, name string) (string, bool) {
	for line := range strings.Lines(text) {
		if key, value, ok := strings.Cut(line, ":"); ok && strings.TrimSpace(key) == name {
			return strings.TrimSpace(value), true
		}
	}
	return "", false
}
