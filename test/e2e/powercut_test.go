package e2e

import (
	"slices"
	"testing"
	"time"

	ft "github.com/picket-ha/picket/internal/fleettest"
)

func TestReplicasLeadWhenOnlyTheyReturnFromAnOutage(t *testing.T) {
	t.Parallel()
	for name, outage := range map[string]struct {
		config []string
		end    func(...*ft.Process)
	}{
		"append-only files": {syncEachWrite, ft.CutPower},
		"snapshots":         {snapshots, ft.ShutDown},
	} {
		run(t, name, func(t *testing.T) {
			f := startObserved(t, stockGroup(outage.config...))
			ft.CutPower(f.Sentinels...)
			outage.end(f.B, f.C)
			outage.end(f.A)

			startEach(ft.Except(wholeFleet(f), f.A)...)
			writeLate(f, recoversWith(f, ft.Seeded()))
			f.A.Start()
			recoversWith(f, ft.Seeded(), lateKeys)
		})
	}
}

func TestBlankPrimarySparesReplicasThatRestartedFromTheirLogs(t *testing.T) {
	t.Parallel()
	o := stockGroup(syncEachWrite...)
	o.DownAfter = 5 * time.Second // A is back before it is missed
	f := startObserved(t, o)
	ft.CutPower(f.Nodes...)
	startEach(f.B, f.C)
	awaitNoticed(f, f.B, f.C)

	delayFullSyncs(f.A).ReplaceDisk().Start()
	recoversWith(f, ft.Seeded())
}

func TestBlankPrimaryThatReturnsFirstWaitsForTheMembers(t *testing.T) {
	t.Parallel()
	f := startObserved(t, quorumGroup(syncEachWrite...))
	ft.CutPower(wholeFleet(f)...)
	f.A.ReplaceDisk().Start()
	f.StartSentinels()
	takeNoWrites(f, quiet, f.A)

	startEach(f.B, f.C)
	recoversWith(f, ft.Seeded())
}

func TestQuorumRecoversWhenEverythingStopsUnderLoad(t *testing.T) {
	t.Parallel()
	for name, outage := range map[string]struct {
		config []string
		strike func(*ft.Fleet)
	}{
		"power cut during rewrites": {syncEachWrite, func(f *ft.Fleet) {
			for _, node := range f.Nodes {
				node.Must("BGREWRITEAOF")
			}
			ft.CutPower(wholeFleet(f)...)
		}},
		"power cut that tears two logs": {syncEachWrite, func(f *ft.Fleet) {
			ft.CutPower(wholeFleet(f)...)
			ft.Check(f.T, aofEnd(f.T, f.A).Tear())
			ft.Check(f.T, aofEnd(f.T, f.B).Tear())
		}},
		"clean stop": {syncEachSecond, func(f *ft.Fleet) { ft.ShutDown(wholeFleet(f)...) }},
	} {
		run(t, name, func(t *testing.T) {
			f := startObserved(t, quorumGroup(outage.config...))
			writers := f.StartWriters(4)
			outage.strike(f)
			writers.Stop()
			startEach(wholeFleet(f)...)
			recoversWith(f, ft.Seeded(), writers.Acknowledged())
		})
	}
}

// crashWithOneOutdated leaves all nodes down and none sure of its data. Only A and B hold the late keys.
func crashWithOneOutdated(t *testing.T) *ft.Fleet {
	o := quorumGroup(syncEachSecond...)
	o.Prepare = func(f *ft.Fleet) { f.C.Configure("replica-priority 1") }
	f := startObserved(t, o)
	f.C.Kill()
	writeLate(f, f.A)
	ft.CutPower(f.A, f.B)
	return f
}

func TestBestCopyLeadsOnceAllAreBackFromAPowerCut(t *testing.T) {
	t.Parallel()
	f := crashWithOneOutdated(t)
	ft.CutPower(f.Sentinels...)
	for _, node := range slices.Backward(f.Nodes) {
		node.Reconfigure("replicaof").Start() // a config that all share names no primary
	}
	f.StartSentinels()
	recoversWith(f, ft.Seeded(), lateKeys)
}

func TestForceTakesTheBestCopyThatAnswers(t *testing.T) {
	t.Parallel()
	for i, name := range []string{"on the primary", "on a replica"} {
		run(t, name, func(t *testing.T) {
			f := crashWithOneOutdated(t)
			best, away := f.Nodes[i], f.Nodes[1-i]
			startEach(best, f.C)
			awaitNoticed(f, best, f.C)
			takeNoWrites(f, 2*f.Options.DownAfter, best, f.C)

			ft.Eventually(t, "FORCE is accepted", func() error {
				_, err := f.Sentinels[0].Do("SENTINEL", "FAILOVER", group, "FORCE")
				return err
			})
			recoversWith(f, ft.Seeded(), lateKeys)
			away.Start()
			recoversWith(f, ft.Seeded(), lateKeys)
		})
	}
}

func TestIntactPrimaryBringsACrashedMemberUpToDate(t *testing.T) {
	t.Parallel()
	f := startObserved(t, quorumGroup(syncEachSecond...))
	f.C.Stop()
	writeLate(f, f.A)
	f.B.Kill()
	f.A.Stop()

	f.A.StartInFirstRole()
	f.B.Reconfigure("replicaof").Start()
	recoversWith(f, ft.Seeded(), lateKeys)
}
