package e2e

import (
	"fmt"
	"strings"
	"testing"
	"time"

	ft "github.com/picket-ha/picket/internal/fleettest"
)

func TestKilledPrimaryIsReplacedWithoutAFullSync(t *testing.T) {
	fleets := variants{
		"redis sentinels, picket nodes": {SentinelKind: ft.Redis},
		"picket primary":                {NodeKind: ft.Redis, Prepare: func(f *ft.Fleet) { f.A.Kind = ft.Picket }},
		"picket promoted over redis":    {NodeKind: ft.Redis, Prepare: func(f *ft.Fleet) { f.B.Configure("replica-priority 1").Kind = ft.Picket }},
		"redis promoted over picket":    {Prepare: func(f *ft.Fleet) { f.B.Configure("replica-priority 1").Kind = ft.Redis }},
		"passwords":                     {Password: "secret"},
	}
	for name, options := range allModes {
		fleets[name] = options
	}
	on(t, fleets, func(t *testing.T, o ft.Options) {
		f := ft.Start(t, o)
		syncs := f.FullSyncs()
		failsOver(f)
		f.StartWriters(1)
		equal(t, "full syncs", f.FullSyncsSince(syncs), 0)
	})
}

func TestEventsComeInRedisOrderWithRedisPayloads(t *testing.T) {
	on(t, bothKinds, func(t *testing.T, o ft.Options) {
		f := ft.Start(t, o)
		leader := f.Sentinels[0]
		f.LetOnlyLead(leader)
		primary := failsOver(f)
		staysPrimary(f, primary)

		old := "master " + group + " " + f.A.HostPort()
		ft.Check(t, leader.Events().InOrder("+sdown", "+odown", "+new-epoch", "+try-failover", "+vote-for-leader",
			"+elected-leader", "+failover-state-select-slave", "+selected-slave", "+failover-state-send-slaveof-noone",
			"+failover-state-wait-promotion", "+promoted-slave", "+failover-state-reconf-slaves",
			"+slave-reconf-sent", "+slave-reconf-done", "+failover-end"))
		ft.Check(t, leader.Events().InOrder("+promoted-slave", "+switch-master", "+slave"))
		leader.AwaitEvent("+odown", old+" #quorum ")
		equal(t, "+selected-slave", leader.AwaitEvent("+selected-slave").Payload,
			fmt.Sprintf("slave %s %s @ %s %s", primary.Addr(), primary.HostPort(), group, f.A.HostPort()))
		for _, s := range f.Sentinels {
			switchedOnce(t, s, f.A, primary)
		}
		equal(t, "+sdown", leader.AwaitEvent("+sdown", "master ").Payload, old)
	})
}

func switchedOnce(t *testing.T, s, from, to *ft.Process) {
	t.Helper()
	equal(t, "+switch-master of "+s.Name, s.AwaitEvent("+switch-master").Payload, strings.Join([]string{group, from.HostPort(), to.HostPort()}, " "))
	equal(t, "+switch-master events of "+s.Name, len(s.Events().Matching("+switch-master")), 1)
}

func TestLowestPriorityLeads(t *testing.T) {
	on(t, bothKinds, func(t *testing.T, o ft.Options) {
		o.Prepare = func(f *ft.Fleet) { f.C.Configure("replica-priority 5") }
		f := ft.Start(t, o)
		equal(t, "the new primary", failsOver(f), f.C)
	})
}

func TestShortStallsCauseNoFailover(t *testing.T) {
	on(t, bothKinds, func(t *testing.T, o ft.Options) {
		o.DownAfter = 2 * time.Second
		f := ft.Start(t, o)
		for range 6 {
			f.A.Freeze()
			time.Sleep(o.DownAfter * 7 / 10)
			f.A.Resume()
			f.A.Must("PING")
			time.Sleep(o.DownAfter / 10)
		}
		staysPrimary(f, f.A)
		equal(t, "+odown events", len(f.Events("+odown")), 0)
	})
}

func TestRefusedConnectionsEndTheWaitEarly(t *testing.T) {
	on(t, bothKinds, func(t *testing.T, o ft.Options) {
		o.DownAfter = 3 * ft.Patience
		o.SentinelConfig = []string{"sentinel refused-down-after-milliseconds " + group + " 100"}
		f := ft.Start(t, o)

		f.A.Freeze() // silence is not refusal
		staysPrimary(f, f.A)
		failsOver(f)
	})
}

func TestFrozenPrimaryIsReplacedAndDemotedWhenItWakes(t *testing.T) { // S5
	on(t, allModes, func(t *testing.T, o ft.Options) {
		f := ft.Start(t, o)
		client := f.A.Conn()
		_, err := client.Do("SET", "before", 1)
		ft.Check(t, err)

		f.A.Freeze()
		primary := f.Converges(f.B, f.C)
		for _, s := range f.Sentinels {
			switchedOnce(t, s, f.A, primary)
		}
		f.A.Resume()
		f.Converges(primary)
		closes(t, "the client's connection to A", client)
	})
}

func TestPausedSentinelsProbeBeforeTheyAct(t *testing.T) { // S3
	const pause = 5 * time.Second
	on(t, bothKinds, func(t *testing.T, o ft.Options) {
		f := ft.Start(t, o)
		freeze(f.Sentinels...)
		time.Sleep(pause)
		resume(f.Sentinels...)
		reported(f, "sentinel-paused")
		staysPrimary(f, f.A)
		equal(t, "+odown events", len(f.Events("+odown")), 0)

		freeze(f.Sentinels...)
		f.A.Kill()
		time.Sleep(pause)
		resume(f.Sentinels...)
		ft.Within(t, 20*time.Second, "the fleet converges, with no 30 s stall", func() error {
			_, err := f.Converged()
			return err
		})
	})
}

func TestFailoverOverIPv6(t *testing.T) {
	on(t, bothKinds, func(t *testing.T, o ft.Options) {
		lab := ft.NewLab(t)
		lab.UseIPv6()
		failsOver(lab.NewFleet(o).Start())
	})
}

func TestHistoryExplainsAFailoverEverywhereAndForGood(t *testing.T) {
	t.Parallel()
	f := ft.Start(t, ft.Options{Prepare: func(f *ft.Fleet) { f.B.Configure("replica-priority 0") }})
	failsOver(f)

	record := recorded(t, f.Sentinels[0], "done")
	equal(t, "kind", record.Kind, "failover")
	equal(t, "from", record.From, f.A.Addr())
	equal(t, "to", record.To, f.C.Addr())
	if record.Cause == "" || record.Leader == "" || len(record.Votes) < 2 || len(record.Steps) < 2 {
		t.Errorf("the record lacks its cause, leader, votes or steps: %+v", record)
	}
	for i := 1; i < len(record.Steps); i++ {
		if record.Steps[i].AtMs < record.Steps[i-1].AtMs {
			t.Errorf("the steps are out of order: %+v", record.Steps)
		}
	}
	reasons := map[string]string{}
	for _, candidate := range record.Candidates {
		reasons[candidate.Addr] = candidate.Reason
		equal(t, candidate.Addr+" won", candidate.Won, candidate.Addr == f.C.Addr())
	}
	if !matches(reasons[f.B.Addr()], "priority") || reasons[f.C.Addr()] == "" {
		t.Errorf("the reasons are %q", reasons)
	}

	for _, s := range f.Sentinels {
		equal(t, "the record on "+s.Name, fmt.Sprint(recorded(t, s, "done")), fmt.Sprint(record))
	}
	for _, s := range f.Sentinels {
		s.Stop()
	}
	alone := f.Sentinels[2].Start()
	equal(t, "the record after a restart", fmt.Sprint(recorded(t, alone, "done")), fmt.Sprint(record))
}
