package overload

import (
	"io/fs"
	"path"
	"slices"
	"strconv"
	"strings"
)

// unlimited is below the huge number by which cgroup v1 says that there is no limit.
const unlimited = 1 << 60

// MemoryLimit returns the tightest memory limit of the process's cgroup and those above it, in
// bytes, or 0 if there is none. root is the root of the file system.
func MemoryLimit(root fs.FS) int64 {
	groups, _ := fs.ReadFile(root, "proc/self/cgroup") // missing where there are no cgroups
	limit := int64(unlimited)
	for line := range strings.Lines(string(groups)) {
		_, line, _ = strings.Cut(strings.TrimSpace(line), ":")
		switch controllers, group, _ := strings.Cut(line, ":"); {
		case controllers == "":
			limit = min(limit, tightest(root, "sys/fs/cgroup", group, "memory.max"),
				tightest(root, "sys/fs/cgroup", group, "memory.high"))
		case slices.Contains(strings.Split(controllers, ","), "memory"):
			limit = min(limit, tightest(root, "sys/fs/cgroup/memory", group, "memory.limit_in_bytes"))
		}
	}
	if limit == unlimited {
		return 0
	}
	return limit
}

// tightest reads a file of group and of each one above it. A container often has its own group
// mounted as the top one, and so lacks the others.
func tightest(root fs.FS, mount, group, file string) int64 {
	limit := int64(unlimited)
	for group = path.Join("/", group); ; group = path.Dir(group) {
		text, _ := fs.ReadFile(root, path.Join(mount, group, file))
		if n, err := strconv.ParseInt(strings.TrimSpace(string(text)), 10, 64); err == nil && n > 0 {
			limit = min(limit, n)
		}
		if group == "/" {
			return limit
		}
	}
}
