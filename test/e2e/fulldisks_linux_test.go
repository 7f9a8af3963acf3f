package e2e

import (
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	ft "github.com/picket-ha/picket/internal/fleettest"
)

// A limit on the size of a process's files stands in for a full disk.
func TestQuorumLosesNothingWhileDisksAreFull(t *testing.T) {
	t.Parallel()
	for name, count := range map[string]int{"the primary's": 1, "all": 3} {
		run(t, name, func(t *testing.T) {
			f := startObserved(t, quorumGroup(syncEachWrite...))
			limit := func(node *ft.Process, bytes uint64) {
				ft.Check(t, unix.Prlimit(node.PID(), unix.RLIMIT_FSIZE, &unix.Rlimit{Cur: bytes, Max: unix.RLIM_INFINITY}, nil))
			}
			writers := f.StartWriters(4)
			for _, node := range f.Nodes[:count] {
				limit(node, uint64(aofEnd(t, node).Size)+4000)
			}
			ft.Check(t, f.A.Conn().Send([]any{"SET", "large", strings.Repeat("x", 8000)}))
			f.A.AwaitInfo("aof_last_write_status", "err")
			takeNoWrites(f, quiet, f.Nodes[:count]...)

			for _, node := range f.Nodes[:count] {
				limit(node, unix.RLIM_INFINITY)
			}
			writers.AwaitProgress()
			writers.Stop()
			recoversWith(f, ft.Seeded(), writers.Acknowledged())
		})
	}
}
