package e2e

import (
	"errors"
	"fmt"
	"net"
	"strings"
	"testing"
	"time"

	ft "github.com/picket-ha/picket/internal/fleettest"
)

func TestReplacedPrimaryWaitsForItsSuccessor(t *testing.T) {
	t.Parallel()
	o := stockGroup()
	o.NodeCount = 2
	f := startObserved(t, o)
	f.A.Must("SAVE")
	f.A.Kill()
	writeLate(f, f.Converges(f.B))
	f.B.Must("SAVE")
	f.B.Kill()

	awaitNoticed(f, f.A.Start())
	staysPrimary(f, f.B)
	f.B.Start()
	recoversWith(f, ft.Seeded(), lateKeys)
}

func TestReplicaEmptiedByAFailedSyncIsPassedOver(t *testing.T) {
	t.Parallel()
	o := stockGroup()
	o.Isolated, o.DownAfter = true, 2*time.Second
	f := startObserved(t, o)
	freeze(f.Sentinels...)
	f.B.Host.Cut(f.A.Host)
	writeKeys(t, f.A, lateKeys)
	f.C.AwaitLevel(f.A)
	f.A.Kill()

	ln, err := f.A.Host.ListenOn(f.A.Port)
	ft.Check(t, err)
	t.Cleanup(func() { ln.Close() })
	go offerUnreadableSnapshots(ln)
	ft.Eventually(t, "C is empty", func() error { return f.C.Info().Expect("db0", "") })
	ln.Close()
	if emptied, lagging := f.C.Info().Int("master_repl_offset"), f.B.Info().Int("master_repl_offset"); emptied <= lagging {
		t.Fatalf("C's offset is %d and B's is %d, so the test shows nothing", emptied, lagging)
	}

	resume(f.Sentinels...)
	recoversWith(f, ft.Seeded())
}

// offerUnreadableSnapshots plays a primary whose RDB version is too new for its replica.
func offerUnreadableSnapshots(ln net.Listener) {
	const snapshot = "REDIS0099\xff\x00\x00\x00\x00\x00\x00\x00\x00"
	for {
		raw, err := ln.Accept()
		if err != nil {
			return
		}
		conn := ft.NewConn(raw)
		for request, err := conn.Receive(); err == nil; request, err = conn.Receive() {
			if len(request.Items) > 0 && request.Items[0].Text == "PSYNC" {
				fmt.Fprintf(conn, "+FULLRESYNC %s 0\r\n$%d\r\n%s", strings.Repeat("f", 40), len(snapshot), snapshot)
			} else {
				fmt.Fprint(conn, "+OK\r\n")
			}
		}
		conn.Close()
	}
}

func TestOutdatedBranchLosesThoughAReplicaHasJoinedIt(t *testing.T) {
	on(t, bothKinds, func(t *testing.T, o ft.Options) {
		o.NodeCount = 4
		f := startObserved(t, o)
		branch, joiner := f.C, f.Nodes[3]
		freeze(f.Sentinels...)
		branch.Must("REPLICAOF", "NO", "ONE")
		joiner.Must("REPLICAOF", branch.Announced(), branch.Port)
		joiner.AwaitLevel(branch)
		writeKeys(t, f.A, lateKeys)
		f.B.AwaitLevel(f.A)
		f.A.Kill()

		resume(f.Sentinels...)
		recoversWith(f, ft.Seeded(), lateKeys)
	})
}

func TestOutdatedMembersDoNotFormAMajority(t *testing.T) {
	t.Parallel()
	f := startObserved(t, quorumGroup(snapshots...))
	movePrimary(f, f.B)
	awaitObserved(f, f.B)
	f.A.Stop()
	writeLate(f, f.B)
	f.C.Kill()
	f.B.Stop()

	f.A.StartInFirstRole()
	f.C.StartInFirstRole() // it can catch up with A, which lacks the late keys too
	takeNoWrites(f, 2*quiet, f.A, f.C)
	f.B.Start()
	recoversWith(f, ft.Seeded(), lateKeys)
}

func TestOutdatedNodeWipesNothingThroughAReplica(t *testing.T) {
	t.Parallel()
	f := startObserved(t, leasedGroup())
	movePrimary(f, f.B)
	f.A.Must("SAVE")
	writeLate(f, f.B)

	ft.CutPower(f.A, f.B)
	freeze(f.Sentinels...) // the nodes must be safe without them
	f.A.StartInFirstRole()
	f.B.StartInFirstRole() // now C follows B, and B follows A
	ft.Throughout(t, quiet, "C keeps the only full copy", func() error { return allHold([]*ft.Process{f.C}, lateKeys) })
	resume(f.Sentinels...)
	recoversWith(f, ft.Seeded(), lateKeys)
}

func TestPrimaryThatLostTheEndOfItsLogDoesNotEraseIt(t *testing.T) {
	t.Parallel()
	o := leasedGroup(syncEachSecond...)
	o.DownAfter = 3 * time.Second // A is back before it is missed
	f := startObserved(t, o)
	synced := aofEnd(t, f.A)
	writeLate(f, f.A)
	f.A.Kill()
	ft.Check(t, synced.DropRest())
	f.A.Start()
	recoversWith(f, ft.Seeded(), lateKeys)
}

func TestBlankPrimaryDeniesNoKeyThatWasAcknowledged(t *testing.T) {
	t.Parallel()
	f := startObserved(t, quorumGroup(syncEachWrite...))
	freeze(f.Sentinels...)
	f.A.Kill()
	f.A.ReplaceDisk().Start()

	readsTruly := func() error {
		if reply, err := f.A.Do("GET", ft.Seeded()[0]); err == nil && reply.Null && f.A.Info()["role"] == "master" {
			return errors.New("as a primary, A says that a seed key does not exist")
		}
		return nil
	}
	ft.Throughout(t, time.Second, "no read is stale", readsTruly)
	resume(f.Sentinels...)
	ft.Eventually(t, "A is a replica", func() error {
		ft.Check(t, readsTruly())
		return f.A.Info().Expect("role", "slave")
	})
	recoversWith(f, ft.Seeded())
}

func TestBlankPrimaryThatFollowsItsOwnReplicaIsReplaced(t *testing.T) {
	t.Parallel()
	o := stockGroup("min-replicas-to-write 1", "min-replicas-max-lag 5")
	o.DownAfter = 3 * time.Second // A is back before it is missed
	f := startObserved(t, o)
	f.A.Kill()
	f.A.Configure("replicaof " + f.B.HostPort()).ReplaceDisk().Start()
	recoversWith(f, ft.Seeded())
}

func TestMemberThatRestartsBehindAReplicaCountsAgain(t *testing.T) {
	t.Parallel()
	f := startObserved(t, quorumGroup(syncEachSecond...))
	movePrimary(f, f.B)
	writeLate(f, f.B)
	f.C.Kill()
	f.C.StartInFirstRole()
	ft.Eventually(t, "every member is intact", f.Durable)

	f.B.Kill()
	recoversWith(f, ft.Seeded(), lateKeys)
}

func TestFailoverAmongServersThatReportNoReplicationID(t *testing.T) {
	t.Parallel()
	o := stockGroup()
	o.Isolated = true
	o.Prepare = func(f *ft.Fleet) {
		for _, node := range f.Nodes {
			// Such servers also refuse to follow themselves. Each swap keeps the length of its text.
			port := fmt.Sprint(node.Port)
			followUpToPort := fmt.Sprintf("OF\r\n$%d\r\n%s\r\n$%d\r\n", len(node.Announced()), node.Announced(), len(port))
			disguise := ft.NewProxy(node, ft.Link{Swap: strings.NewReplacer(
				"master_replid", "hidden_field_", "second_repl_offset", "hidden_second_fork",
				followUpToPort+port, followUpToPort+strings.Repeat("x", len(port)),
			)})
			for _, s := range f.Sentinels {
				s.Host.Divert(node, disguise)
			}
		}
	}
	f := startObserved(t, o)
	f.A.Kill()
	recoversWith(f, ft.Seeded())
}
