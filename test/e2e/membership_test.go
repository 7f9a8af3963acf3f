package e2e

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	ft "github.com/picket-ha/picket/internal/fleettest"
)

func TestResetInAMinorityMakesNoSecondPrimary(t *testing.T) {
	t.Parallel()
	o := leasedGroup()
	o.Isolated, o.SentinelCount, o.Prepare = true, 5, withQuorumOfTwo
	f := startObserved(t, o)
	majority, minority := f.Sentinels[:3], f.Sentinels[3:]
	cutOff(f, f.C, minority[0], minority[1])
	awaitMissed(minority, slices.Concat(majority, f.Nodes[:2])...)

	t.Log("refusals:", proposeReset(minority...))
	takeNoWrites(f, 2*quiet, f.C)
	writeKeys(t, f.A, lateKeys)
	f.Heal()
	recoversWith(f, ft.Seeded(), lateKeys)
}

func TestResetDoesNotShrinkAQuorumThatHasYetToForm(t *testing.T) {
	t.Parallel()
	o := leasedGroup(syncEachWrite...)
	o.NodeCount = 5
	f := startObserved(t, o)
	away := f.Nodes[2:]
	ft.CutPower(away...)
	awaitMissed(f.Sentinels, away...)
	for _, s := range f.Sentinels {
		s.Must("SENTINEL", "SET", group, "durability", "quorum")
	}

	t.Log("refusals:", proposeReset(f.Sentinels...))
	ft.Throughout(t, quiet, "two nodes of five form no quorum", func() error {
		if members := f.A.Info()["picket_members"]; members != "" && strings.Count(members, ",") < 2 {
			return fmt.Errorf("the members are %s", members)
		}
		return nil
	})
	startEach(away...)
	ft.Eventually(t, "all five are members", f.Durable)
	recoversWith(f, ft.Seeded())
}

func TestLeasesGoOnAfterEverySentinelIsReplaced(t *testing.T) {
	t.Parallel()
	f := startObserved(t, leasedGroup())
	old := slices.Clone(f.Sentinels)
	for range old {
		f.AddSentinel(f.A).Start()
	}
	f.AwaitReady()
	awaitVoters(f, f.A)
	ft.ShutDown(old...)
	f.Sentinels = ft.Except(f.Sentinels, old...)
	awaitMissed(f.Sentinels, old...)
	resetUntilForgotten(f, old...)

	f.C.Kill() // from here only the new sentinels can vouch for A
	awaitMissed(f.Sentinels, f.C)
	equal(t, "the primary", recoversWith(f, ft.Seeded()), f.A)
	f.C.Start().AwaitLevel(f.A)
	f.A.Kill()
	recoversWith(f, ft.Seeded())
}

func TestSentinelsThatRestartNamingTheirNeighboursAgree(t *testing.T) {
	t.Parallel()
	f := startObserved(t, stockGroup())
	ids := map[*ft.Process]string{}
	for _, s := range f.Sentinels {
		ids[s] = myID(s)
	}
	ft.CutPower(f.Sentinels...)
	for i, s := range f.Sentinels {
		s.Configure("sentinel myid " + ids[s])
		for _, peer := range ft.Except(f.Sentinels, s) {
			s.Configure(fmt.Sprintf("sentinel known-sentinel %s %s %s", group, peer.HostPort(), ids[peer]))
		}
		for _, node := range ft.Except(f.Nodes, f.Nodes[i]) {
			s.Configure(fmt.Sprintf("sentinel known-replica %s %s", group, node.HostPort()))
		}
		monitorOnly(s, f.Nodes[i])
	}
	f.StartSentinels()
	equal(t, "the primary", recoversWith(f, ft.Seeded()), f.A)
}

func TestSentinelsFollowAGroupToNewHosts(t *testing.T) {
	t.Parallel()
	for name, redirect := range map[string]func(s, primary *ft.Process){
		"by config file": func(s, primary *ft.Process) {
			s.Stop()
			monitorOnly(s, primary)
		},
		"by command": func(s, primary *ft.Process) {
			s.Must("SENTINEL", "REMOVE", group)
			s.Must("SENTINEL", "MONITOR", group, primary.Announced(), primary.Port, 2)
			s.Must("SENTINEL", "SET", group, "down-after-milliseconds", briefly.Milliseconds())
		},
	} {
		run(t, name, func(t *testing.T) {
			old := startObserved(t, stockGroup())
			failsOver(old) // which the sentinels remember
			f := old.NewFleet(stockGroup())
			f.StartNodes()
			ft.CutPower(old.Nodes...)

			f.Sentinels = old.Sentinels
			for _, s := range f.Sentinels {
				redirect(s, f.A)
			}
			startEach(ft.Except(f.Sentinels, ft.Awake(f.Sentinels)...)...)
			f.Converges(f.A)
			f.AwaitReady()
			awaitObserved(f, f.A)
			failsOver(f)
		})
	}
}

func TestOneCutOffSentinelCannotMoveTheGroup(t *testing.T) {
	t.Parallel()
	o := stockGroup()
	o.Isolated = true
	f := startObserved(t, o)
	failsOver(f)
	primary, edited := f.Converges(), f.Sentinels[0]
	elsewhere := f.NewFleet(o)
	elsewhere.StartNodes()

	edited.Stop()
	monitorOnly(edited, elsewhere.A)
	edited.Host.Cut(ft.Hosts(f.Nodes...)...)
	edited.Start()
	staysPrimary(f, primary)
}

func TestMemberThatMovedIsNotAwaitedAtItsOldAddress(t *testing.T) {
	t.Parallel()
	o := quorumGroup(syncEachWrite...)
	o.Isolated = true // so that it keeps its port, which names its state file
	f := startObserved(t, o)
	f.C.Move()
	f.C.Start()
	for _, s := range f.Sentinels {
		ft.Eventually(t, s.String()+" knows the member by its new address alone", func() error {
			if replicas := s.Records("REPLICAS", group); len(replicas) != 2 || viewOf(s, f.C) == nil {
				return fmt.Errorf("it lists %v", replicas)
			}
			return nil
		})
	}
	ft.CutPower(f.Nodes...)
	startEach(f.Nodes...)
	recoversWith(f, ft.Seeded())
}

func TestNodeTakenFromAnotherGroupLeadsItsOwn(t *testing.T) {
	t.Parallel()
	f := startObserved(t, leasedGroup())
	awaitVoters(f, f.C)
	f.C.Stop()
	resetUntilForgotten(f, f.C)
	f.C.Reconfigure("replicaof").Start().Must("REPLICAOF", "NO", "ONE")
	for _, s := range f.Sentinels {
		s.Must("SENTINEL", "MONITOR", "offshoot", f.C.Announced(), f.C.Port, 2)
	}
	writeKeys(t, f.C, lateKeys)
	for _, s := range f.Sentinels {
		named, err := s.PrimaryOf("offshoot")
		ft.Check(t, err)
		equal(t, "the new group's primary", named, f.C.Addr())
	}
}
