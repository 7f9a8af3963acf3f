package e2e

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	ft "github.com/picket-ha/picket/internal/fleettest"
)

// Redis 6.2 restores a snapshot's replication id only on a replica. Redis 7 does
// the same on a primary if it cannot find the field.
func TestOldSnapshotWithoutAReplicationIDErasesNothing(t *testing.T) {
	t.Parallel()
	o := stockGroup()
	o.DownAfter = 5 * time.Second // A is back before it is missed
	f := startObserved(t, o)
	f.A.Must("SAVE")
	writeLate(f, f.A) // too few for the number of keys to give A away
	oldID := f.A.Info()["master_replid"]
	f.A.Kill()

	path := filepath.Join(f.A.DataDir, "dump.rdb")
	const noChecksum = "\x00\x00\x00\x00\x00\x00\x00\x00"
	snapshot := strings.Replace(readFile(t, path), "repl-id", "unknown", 1)
	ft.Check(t, os.WriteFile(path, []byte(snapshot[:len(snapshot)-len(noChecksum)]+noChecksum), 0o600))

	freeze(f.Sentinels...) // so that A can be seen as it starts
	delayFullSyncs(f.A).Start().AwaitInfo("loading", 0)
	info, lost := f.A.Info(), f.A.Lost(lateKeys)
	ft.Check(t, f.A.HoldsSeed())
	resume(f.Sentinels...)
	if info["master_replid"] == oldID || info["master_replid2"] == oldID || lost != len(lateKeys) {
		t.Fatalf("A knows its old history, or has late keys, so the test shows nothing: %v", info)
	}
	recoversWith(f, ft.Seeded(), lateKeys)
}
