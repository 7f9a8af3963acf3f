package replstream_test

import (
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/picket-ha/picket/internal/fleettest"
)

// A limit on the size of the process's files stands in for a full disk.
func TestFullDiskRefusesWritesUntilThereIsRoom(t *testing.T) {
	t.Parallel()
	for _, policy := range []string{"always", "everysec"} {
		t.Run(policy, func(t *testing.T) {
			p := newLab(t).prepare(picket, "appendonly yes", "appendfsync "+policy)
			p.Start().AwaitInfo("loading", 0)
			limit := func(bytes uint64) {
				fleettest.Check(t, unix.Prlimit(p.PID(), unix.RLIMIT_FSIZE, &unix.Rlimit{Cur: bytes, Max: unix.RLIM_INFINITY}, nil))
			}
			p.Must("SET", "small", 1)
			limit(64 << 10)
			if _, err := p.Do("SET", "large", strings.Repeat("x", 100<<10)); policy == "always" && err == nil {
				t.Fatal("a write that is not on disk was acknowledged")
			}
			p.refuses("MISCONF Errors writing to the AOF file", "SET", "refused", 1)
			p.expectInfo("aof_last_write_status", "err")
			p.expect("1", "GET", "small")

			limit(unix.RLIM_INFINITY)
			p.AwaitInfo("aof_last_write_status", "ok")
			p.Must("SET", "later", 1)
			p.Restart()
			p.AwaitInfo("loading", 0)
			p.expect("3", "DBSIZE")
		})
	}
}
