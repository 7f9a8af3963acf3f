package e2e

import (
	"testing"
	"time"

	ft "github.com/picket-ha/picket/internal/fleettest"
)

func TestMinoritySiteThatReturnsInStagesUndoesNoFailover(t *testing.T) {
	t.Parallel()
	o := stockGroup()
	o.Isolated, o.NodeCount, o.SentinelCount, o.DownAfter, o.Prepare = true, 4, 5, 2*time.Second, withQuorumOfTwo
	f := startObserved(t, o)
	minority, majority := f.Sentinels[:2], f.Sentinels[2:]
	cutOff(f, f.A, f.B, minority[0], minority[1])
	successor := awaitSuccessor(f, majority...)
	writeKeys(t, successor, lateKeys)
	awaitMissed(minority, successor)

	f.Rejoin(ft.Hosts(f.Sentinels...)...) // the minority hears of a primary that it cannot reach yet
	f.AwaitPrimary(successor)
	ft.Throughout(t, o.DownAfter/2, "the successor takes writes", func() error { return tryWrite(f, successor) })
	f.Heal()
	staysPrimary(f, successor)
	equal(t, "the primary", recoversWith(f, ft.Seeded(), lateKeys), successor)
	equal(t, "promotions", len(f.Events("+promoted-slave")), 1)
}

func TestFailoverByHandStandsWhenTheMainSiteReturns(t *testing.T) {
	t.Parallel()
	o := stockGroup(snapshots...)
	o.NodeCount = 2
	f := startObserved(t, o)
	mainSite, standby := []*ft.Process{f.A, f.Sentinels[0], f.Sentinels[1]}, f.Sentinels[2:]
	f.A.Must("SAVE")
	ft.CutPower(mainSite...)
	awaitMissed(standby, mainSite...)
	ft.Eventually(t, "the failover is accepted", func() error {
		_, err := standby[0].Do("SENTINEL", "FAILOVER", group)
		return err
	})
	writeLate(f, f.Converges(f.B))

	startEach(mainSite...)
	staysPrimary(f, f.Converges(f.B))
	recoversWith(f, ft.Seeded(), lateKeys)
}

func TestReplacedPrimaryStaysReadOnlyInItsPartition(t *testing.T) {
	t.Parallel()
	for name, story := range map[string]struct {
		side   func(*ft.Fleet) []*ft.Process
		change func(*ft.Fleet)
	}{
		"a new replica joins it": {
			func(f *ft.Fleet) []*ft.Process { return []*ft.Process{f.A, f.B} },
			func(f *ft.Fleet) {
				newcomer := f.AddNode()
				cutOff(f, f.A, f.B, newcomer)
				newcomer.Start()
			},
		},
		"its sentinel loses its files": {
			func(f *ft.Fleet) []*ft.Process { return []*ft.Process{f.A, f.Sentinels[0]} },
			func(f *ft.Fleet) {
				f.Sentinels[0].Kill()
				f.Sentinels[0].ReplaceDisk().Start()
			},
		},
	} {
		run(t, name, func(t *testing.T) {
			o := leasedGroup()
			o.Isolated, o.DownAfter = true, 4*time.Second // a sentinel restarts within one lease
			f := startObserved(t, o)
			f.C.Host.Cut(f.A.Host)
			f.C.AwaitInfo("picket_promise_ms", 0)
			ft.Throughout(t, time.Second, "A goes on without C's promise", func() error { return tryWrite(f, f.A) })
			cutOff(f, story.side(f)...)
			successor := awaitSuccessor(f, f.Sentinels[1:]...)
			writeKeys(t, successor, lateKeys)
			refused(t, f.A, "^READONLY", "INCR", "probe")

			story.change(f)
			takeNoWrites(f, quiet, f.A)
			f.Heal()
			f.Nodes = f.Nodes[:3] // no sentinel has seen the newcomer
			recoversWith(f, ft.Seeded(), lateKeys)
		})
	}
}

func TestSentinelsThatSawARestartDifferentlyComeToAgree(t *testing.T) {
	t.Parallel()
	o := leasedGroup()
	o.Isolated = true
	f := startObserved(t, o)
	f.Sentinels[2].Kill()
	f.Sentinels[1].Host.Cut(f.B.Host, f.C.Host)
	awaitMissed(f.Sentinels[1:2], f.B, f.C)

	f.Sentinels[0].Freeze() // so that the second judges by itself
	f.A.Restart()           // empty, which only the first can tell
	awaitNoticed(f, f.A)
	takeNoWrites(f, 2*f.Options.DownAfter, f.A)
	f.Sentinels[0].Resume()
	ft.Throughout(t, quiet, "the replicas keep their data", func() error { return allHold(f.Nodes[1:], ft.Seeded()) })
	f.Heal()
	recoversWith(f, ft.Seeded())
}

// awaitSuccessor waits until these sentinels agree on a primary other than A.
func awaitSuccessor(f *ft.Fleet, sentinels ...*ft.Process) *ft.Process {
	f.T.Helper()
	side := *f
	side.Sentinels = sentinels
	return side.AwaitPrimary(f.Nodes[1:]...)
}
