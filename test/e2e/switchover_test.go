package e2e

import (
	"strings"
	"testing"
	"time"

	ft "github.com/picket-ha/picket/internal/fleettest"
	"github.com/picket-ha/picket/internal/fleettest/drill"
)

func lostNothing(t *testing.T, out drill.Outcome) {
	t.Helper()
	if out.Acknowledged == 0 || out.Lost > 0 {
		t.Errorf("lost %d of %d acknowledged writes", out.Lost, out.Acknowledged)
	}
	equal(t, "full syncs", out.FullSyncs, 0)
}

func TestSwitchoverLosesNothing(t *testing.T) { // S7
	on(t, allModes, func(t *testing.T, o ft.Options) {
		out := drill.Switchover(t, o)
		lostNothing(t, out)
		equal(t, "the kind in the history", recorded(t, out.Fleet.Sentinels[0], "done").Kind, "switchover")
	})
}

func TestSwitchoverToANamedTarget(t *testing.T) { // S7
	on(t, allModes, func(t *testing.T, o ft.Options) {
		o.Prepare = func(f *ft.Fleet) { f.B.Configure("replica-priority 1") }
		f := ft.Start(t, o)
		out := drill.SwitchoverOf(f, "TO", f.C.Announced(), f.C.Port)
		lostNothing(t, out)
		equal(t, "the new primary", out.Primary, f.C)
	})
}

func TestCoordinatedIsThePlainSwitchover(t *testing.T) {
	t.Parallel()
	lostNothing(t, drill.SwitchoverOf(ft.Start(t, ft.Options{}), "COORDINATED"))
}

func TestSwitchoverDisconnectsTheOldPrimarysClients(t *testing.T) { // S4
	on(t, bothKinds, func(t *testing.T, o ft.Options) {
		f := ft.Start(t, o)
		clients := map[string]*ft.Conn{}
		for _, command := range [][]any{{"PING"}, {"SUBSCRIBE", "news"}, {"BLPOP", "queue", 0}} {
			conn := f.A.Conn()
			ft.Check(t, conn.Send(command))
			clients[command[0].(string)] = conn
		}
		f.A.AwaitInfo("blocked_clients", 1)

		f.Sentinels[0].Must(switchTo(f.B)...)
		for command, conn := range clients {
			closes(t, "the connection that sent "+command, conn)
		}
		staysPrimary(f, f.Converges(f.B))
		for _, s := range f.Sentinels {
			switchedOnce(t, s, f.A, f.B)
		}
	})
}

// givesUp asks for a switchover that must be refused at once or aborted later, and returns the reason.
func givesUp(f *ft.Fleet, target *ft.Process) string {
	f.T.Helper()
	s := f.Sentinels[0]
	if reply, _ := s.Do(switchTo(target)...); reply.Type == '-' {
		return reply.Text
	}
	return recorded(f.T, s, "aborted").Reason
}

func TestSwitchoverToAnUnfitTargetLeavesThePrimaryServing(t *testing.T) {
	t.Parallel()
	for name, unfit := range map[string]struct {
		spoil    func(*ft.Fleet) *ft.Process
		reason   string
		isolated bool
	}{
		"unknown": {reason: "not a|unknown|no such", spoil: func(f *ft.Fleet) *ft.Process { return f.NewNode(ft.Picket, "X") }},
		"dead": {reason: "down|answer|connect|reach", spoil: func(f *ft.Fleet) *ft.Process {
			f.C.Kill()
			return f.C
		}},
		"priority 0": {reason: "priority", spoil: func(f *ft.Fleet) *ft.Process {
			f.C.Must("CONFIG", "SET", "replica-priority", 0)
			return f.C
		}},
		"lagging": {reason: "behind|catch|lag", isolated: true, spoil: func(f *ft.Fleet) *ft.Process {
			f.C.Host.Cut(f.A.Host)
			return f.C
		}},
	} {
		t.Run(name, func(t *testing.T) {
			on(t, bothKinds, func(t *testing.T, o ft.Options) {
				o.Isolated, o.FailoverTimeout = unfit.isolated, 4*time.Second
				f := ft.Start(t, o)
				writers := f.StartWriters(1)
				target := unfit.spoil(f)
				writers.AwaitProgress()

				if reason := givesUp(f, target); !matches(reason, unfit.reason) {
					t.Errorf("the reason is %q, want it to match %q", reason, unfit.reason)
				}
				keptEveryWrite(f, writers, f.A)
				equal(t, "+switch-master events", len(f.Events("+switch-master")), 0)
			})
		})
	}
}

func TestSwitchoverToAFrozenTargetIsGivenUp(t *testing.T) { // S8
	on(t, allModes, func(t *testing.T, o ft.Options) {
		o.FailoverTimeout = 4 * time.Second
		f := ft.Start(t, o)
		writers := f.StartWriters(2)
		f.C.Freeze()
		givesUp(f, f.C)
		reported(f, "failover-aborted", naming(f.C))

		staysPrimary(f, f.A)
		keptEveryWrite(f, writers, f.A)
		f.C.Resume()
		f.Converges(f.A)
	})
}

func TestSecondSwitchoverIsRefusedWhileTheFirstRuns(t *testing.T) {
	t.Parallel()
	f := ft.Start(t, ft.Options{Isolated: true})
	writers := f.StartWriters(1)
	f.B.Host.Cut(f.A.Host) // keeps the first one waiting for its target
	writers.AwaitProgress()

	conn := f.Sentinels[0].Conn()
	ft.Check(t, conn.Send(switchTo(f.B), switchTo(f.C)))
	first, _ := conn.Receive()
	second, _ := conn.Receive()
	equal(t, "the first reply", first.Text, "OK")
	equal(t, "the second reply", second.Text, "INPROG Failover already in progress")
	f.Heal()
	keptEveryWrite(f, writers, f.A, f.B)
}

func TestOfTwoRacingSwitchoversOneWins(t *testing.T) {
	on(t, bothKinds, func(t *testing.T, o ft.Options) {
		f := ft.Start(t, o)
		writers := f.StartWriters(2)
		first, second := f.Sentinels[0].Conn(), f.Sentinels[1].Conn()
		ft.Check(t, first.Send(switchTo(f.B)))
		ft.Check(t, second.Send(switchTo(f.C)))
		for _, conn := range []*ft.Conn{first, second} {
			if reply, err := conn.Receive(); err != nil && !strings.HasPrefix(reply.Text, "INPROG") {
				t.Errorf("the switchover was answered with %v, want OK or INPROG", err)
			}
		}
		keptEveryWrite(f, writers, f.B, f.C)
		f.Converges(f.B, f.C)
	})
}

func TestNothingStaysPausedWhenASwitchoversLeaderDies(t *testing.T) {
	t.Parallel()
	for _, step := range []string{"election", "pause", "demotion", "promotion"} {
		t.Run("after "+step, func(t *testing.T) {
			fleets := variants{"redis": allModes["redis"], "picket": allModes["picket"], "quorum": allModes["quorum"]}
			on(t, fleets, func(t *testing.T, o ft.Options) {
				f := ft.Start(t, o)
				writers := f.StartWriters(2)
				leader := f.Sentinels[0]
				leader.Must("SENTINEL", "SIMULATE-FAILURE", "crash-after-"+step)
				_, _ = leader.Do(switchTo(f.B)...) // it may die before it answers
				equal(t, "the leader's exit status", leader.Wait(), simulatedCrashStatus)

				f.Converges() // until then the survivors may all name the demoted primary
				keptEveryWrite(f, writers)
				f.Converges()
			})
		})
	}
}

func TestSwitchoverWithoutAMajorityIsForcedAndSaysSo(t *testing.T) {
	on(t, bothKinds, func(t *testing.T, o ft.Options) {
		f := ft.Start(t, o)
		s := f.Sentinels[0]
		for _, peer := range f.Sentinels[1:] {
			peer.Kill()
			s.AwaitEvent("+sdown", peer.HostPort())
		}
		s.Must("SENTINEL", "FAILOVER", group)
		f.AwaitPrimary(f.B, f.C)
		reported(f, "failover-forced", "election")
	})
}

func TestForceNeedsNoElection(t *testing.T) {
	on(t, bothKinds, func(t *testing.T, o ft.Options) {
		f := ft.Start(t, o)
		f.Sentinels[0].Must(append(switchTo(f.C), "FORCE")...)
		ft.Check(t, f.Converges(f.C).HoldsSeed())
		equal(t, "the kind in the history", recorded(t, f.Sentinels[0], "done").Kind, "forced")
	})
}
