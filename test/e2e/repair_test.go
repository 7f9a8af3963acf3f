package e2e

import (
	"testing"

	ft "github.com/picket-ha/picket/internal/fleettest"
	"github.com/picket-ha/picket/internal/fleettest/drill"
)

func TestOldPrimaryIsDemotedWhenItReturns(t *testing.T) {
	on(t, allModes, func(t *testing.T, o ft.Options) {
		out := drill.OldPrimaryReturns(t, o)
		lostNothing(t, out)
		equal(t, "seed keys that A lacks", out.Fleet.A.Lost(ft.Seeded()), 0)
	})
}

func TestCycleWithNoPrimaryIsBroken(t *testing.T) { // S11
	on(t, allModes, func(t *testing.T, o ft.Options) {
		out := drill.Cycle(t, o)
		lostNothing(t, out)
		reported(out.Fleet, "primary-is-replica", naming(out.Fleet.B))
	})
}

func TestSentinelsThatNameDifferentNodesFindThePrimary(t *testing.T) { // S6
	on(t, bothKinds, func(t *testing.T, o ft.Options) {
		f := ft.New(t, o)
		f.Sentinels = nil
		for _, node := range f.Nodes {
			f.AddSentinel(node)
		}
		f.StartNodes()
		lineage, syncs := f.A.Info()["master_replid"], syncsServed(f.A)

		f.StartSentinels()
		staysPrimary(f, f.Converges(f.A))
		votersAreTheSentinels(f)
		reportedBy(f, f.Sentinels[1:2], "primary-mismatch", naming(f.B))
		reportedBy(f, f.Sentinels[2:3], "primary-mismatch", naming(f.C))
		equal(t, "A's replication id", f.A.Info()["master_replid"], lineage)
		equal(t, "syncs that A served", syncsServed(f.A), syncs)
	})
}

func TestStrayPrimaryIsMadeAReplicaAgain(t *testing.T) {
	on(t, bothKinds, func(t *testing.T, o ft.Options) {
		f := ft.Start(t, o)
		f.C.Must("REPLICAOF", "NO", "ONE")
		f.Converges(f.A)
	})
}

func TestDeliberateChainIsLeftAlone(t *testing.T) {
	on(t, bothKinds, func(t *testing.T, o ft.Options) {
		f := ft.Start(t, o)
		f.C.Must("REPLICAOF", f.B.Announced(), f.B.Port)
		f.C.AwaitLevel(f.B)
		ft.Throughout(t, 2*quiet, "C follows B", func() error { return f.C.Follows(f.B) })
		failsOver(f)
	})
}
