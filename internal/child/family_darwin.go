package child

import (
	"syscall"

	"golang.org/x/sys/unix"
)

// bindToProxy has nothing to ask of macOS, and relies on the watchdog.
func bindToProxy(*syscall.SysProcAttr) {}

// reapOrphans leaves them to launchd.
func reapOrphans(int) (stop func()) { return func() {} }

// isRoot picks the command and its group, which is all that is left to know an orphan by.
func (f *family) isRoot(p process) bool { return p.pid == f.pid || p.group == f.pid && p.parent == 1 }

func processes() []process {
	const zombie = 5 // SZOMB
	rows, _ := unix.SysctlKinfoProcSlice("kern.proc.all")
	table := make([]process, len(rows))
	for i, row := range rows {
		table[i] = process{
			pid: int(row.Proc.P_pid), parent: int(row.Eproc.Ppid), group: int(row.Eproc.Pgid),
			zombie: row.Proc.P_stat == zombie,
		}
	}
	return table
}
