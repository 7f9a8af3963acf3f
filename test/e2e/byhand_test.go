package e2e

import (
	"errors"
	"os"
	"path/filepath"
	"testing"
	"time"

	ft "github.com/picket-ha/picket/internal/fleettest"
)

// patientStockGroup has a down-after that outlasts whatever the operator does.
func patientStockGroup() ft.Options {
	o := stockGroup()
	o.DownAfter = 20 * time.Second
	return o
}

func setMaintenanceMode(f *ft.Fleet, setting string) {
	f.T.Helper()
	f.Sentinels[0].Must("SENTINEL", "SET", group, "maintenance", setting)
	inMaintenance(f, setting == "yes")
}

func TestDetachedReplicaIsReleasedByReset(t *testing.T) {
	const beyondTheGrace = 11 * time.Second // a change by hand is left alone for 8 s anyway
	t.Parallel()
	f := startObserved(t, stockGroup())
	own := ft.Keys("own", 100)
	f.C.Must("REPLICAOF", "NO", "ONE")
	f.C.Must(ft.SetAll(own)...)
	staysDetached := func() error {
		return errors.Join(f.C.Info().Expect("role", "master"), allHold([]*ft.Process{f.C}, own))
	}
	ft.Throughout(t, quiet, "the operator has time for the next step", staysDetached)

	ft.Check(t, proposeReset(f.Sentinels...))
	ft.Throughout(t, beyondTheGrace, "C is on its own", staysDetached)
	f.Nodes = f.Nodes[:2]
	equal(t, "the primary", recoversWith(f, ft.Seeded()), f.A)
}

func TestPrimaryMayImportFromAnOutsideServer(t *testing.T) {
	t.Parallel()
	for name, announced := range map[string]bool{"in maintenance": true, "unannounced": false} {
		run(t, name, func(t *testing.T) {
			f := startObserved(t, patientStockGroup())
			source, imported := f.NewNode(ft.Redis, "source").Start(), ft.Keys("imported", 100)
			source.Must(ft.SetAll(imported)...)
			if announced {
				setMaintenanceMode(f, "yes")
			}
			f.A.Must("CONFIG", "SET", "repl-diskless-sync-delay", 1000) // the replicas stay as they are meanwhile
			f.A.Must("REPLICAOF", source.Announced(), source.Port)
			awaitView(f, f.A, "is a replica", func(view ft.Fields) bool { return view["role-reported"] == "slave" })
			staysPrimary(f, f.A)
			f.A.AwaitLevel(source)
			f.A.Must("REPLICAOF", "NO", "ONE")
			f.A.Must("CONFIG", "SET", "repl-diskless-sync-delay", 0)
			if announced {
				awaitObserved(f, f.A)
				setMaintenanceMode(f, "no")
			}
			staysPrimary(f, f.A)
			recoversWith(f, imported)
		})
	}
}

// backUpAndSpoil takes a snapshot of the seed keys, replaces them with the late
// keys, and returns a function that puts the snapshot on a node's disk.
func backUpAndSpoil(t *testing.T, f *ft.Fleet) (restore func(*ft.Process) *ft.Process) {
	f.A.Must("SAVE")
	backup := readFile(t, filepath.Join(f.A.DataDir, "dump.rdb"))
	f.A.Must("FLUSHALL")
	writeLate(f, f.A)
	return func(node *ft.Process) *ft.Process {
		ft.Check(t, os.WriteFile(filepath.Join(node.DataDir, "dump.rdb"), []byte(backup), 0o600))
		return node
	}
}

func TestBackupRestoredOnThePrimaryInMaintenanceStands(t *testing.T) {
	t.Parallel()
	f := startObserved(t, patientStockGroup())
	restore := backUpAndSpoil(t, f)
	setMaintenanceMode(f, "yes")
	f.A.Stop()
	restore(f.A).Start()
	awaitNoticed(f, f.A)
	awaitObserved(f, f.A)

	setMaintenanceMode(f, "no")
	staysPrimary(f, f.A)
	equal(t, "late keys that are gone", recoversWith(f, ft.Seeded()).Lost(lateKeys), len(lateKeys))
}

func TestBackupRestoredOnEveryNodeSurvivesAFailover(t *testing.T) {
	t.Parallel()
	f := startObserved(t, stockGroup())
	restore := backUpAndSpoil(t, f)
	ft.ShutDown(f.C, f.B)
	f.A.Stop()
	awaitMissed(f.Sentinels, f.Nodes...)
	startEach(restore(f.C), restore(f.B), restore(f.A))

	primary := recoversWith(f, ft.Seeded())
	awaitObserved(f, primary)
	primary.Kill()
	recoversWith(f, ft.Seeded())
}

func TestNodesOwnFailoverCommandLosesNothing(t *testing.T) {
	t.Parallel()
	o := stockGroup()
	o.DownAfter, o.Prepare = 2*time.Second, func(f *ft.Fleet) { f.C.Configure("replica-priority 10") }
	f := startObserved(t, o)
	writers := f.StartWriters(2)
	f.A.Must("FAILOVER", "TO", f.B.Announced(), f.B.Port)
	keptEveryWrite(f, writers, f.B, f.C)
	recoversWith(f, writers.Acknowledged())
}
