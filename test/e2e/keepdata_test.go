package e2e

import (
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	ft "github.com/picket-ha/picket/internal/fleettest"
	"github.com/picket-ha/picket/internal/fleettest/drill"
)

func TestLaggingFavouriteIsBroughtLevelAndLeads(t *testing.T) {
	on(t, allModes, func(t *testing.T, o ft.Options) {
		out := drill.LaggingFavourite(t, o)
		lostNothing(t, out)
		equal(t, "the new primary", out.Primary, out.Fleet.B)
	})
}

func TestPrimaryThatRestartsEmptyWipesNothing(t *testing.T) { // S19
	on(t, allModes, func(t *testing.T, o ft.Options) {
		out := drill.EmptyRestart(t, o)
		f := out.Fleet
		lostNothing(t, out)
		f.Converges(f.B, f.C)
		equal(t, "seed keys that A lacks", f.A.Lost(ft.Seeded()), 0)
		reported(f, "restarted-with-less", naming(f.A))
	})
}

func TestFavouriteWithUnrelatedDataIsNeverPromoted(t *testing.T) {
	on(t, bothKinds, func(t *testing.T, o ft.Options) {
		out := drill.StrayFavourite(t, o)
		lostNothing(t, out)
		equal(t, "the new primary", out.Primary, out.Fleet.C)
	})
}

func TestReplicasAreFencedBeforeTheyAreCompared(t *testing.T) { // S20
	on(t, bothKinds, func(t *testing.T, o ft.Options) {
		o.Isolated = true
		f := ft.Start(t, o)
		f.B.Host.Cut(f.A.Host)
		client := f.ClientOf(f.A)
		client.Confirm = true
		writers := ft.Write(t, client)
		writers.AwaitProgress()

		f.A.Host.Cut(ft.Hosts(f.Sentinels...)...)
		staysPrimary(f, f.AwaitPrimary(f.C))
		writers.Stop()
		f.Heal()
		equal(t, "confirmed writes lost", f.Converges(f.C).Lost(writers.Acknowledged()), 0)

		var steps []string
		for _, step := range recorded(t, f.Sentinels[0], "done").Steps {
			steps = append(steps, step.Name)
		}
		if !matches(fmt.Sprint(steps), "fenc.*promot") {
			t.Errorf("the steps are %q, want a fence before the promotion", steps)
		}
	})
}

func TestNoReplicaIsPromotedUntilOneIsFit(t *testing.T) { // S12
	on(t, bothKinds, func(t *testing.T, o ft.Options) {
		o.Prepare = func(f *ft.Fleet) { f.B.Configure("replica-priority 0") }
		f := ft.Start(t, o)
		f.A.Must("CONFIG", "SET", "repl-diskless-sync-delay", 1000)
		f.C.Kill()
		f.C.Wipe()
		f.C.Start()
		f.A.Kill()

		reported(f, "no-candidate", naming(f.B), "priority", naming(f.C))
		staysPrimary(f, f.A)
		f.B.Must("CONFIG", "SET", "replica-priority", 100)
		ft.Check(t, f.Converges(f.B).HoldsSeed())
	})
}

func TestNodeOfAnotherGroupOnAReusedAddressIsLeftAlone(t *testing.T) { // S22
	on(t, bothKinds, func(t *testing.T, o ft.Options) {
		o.Password = "shared"
		f := ft.Start(t, o)
		o.Prepare = func(other *ft.Fleet) {
			for _, p := range slices.Concat(other.Nodes, other.Sentinels) {
				p.Name = "other-" + p.Name
			}
		}
		other := f.NewFleet(o).Start()
		otherKeys := ft.Keys("other", 5*ft.SeedKeys)
		other.A.Must(ft.SetAll(otherKeys)...)

		f.C.Stop()
		foreign := other.AddNode()
		foreign.Host, foreign.Port = f.C.Host, f.C.Port
		foreign.Start().AwaitLevel(other.A)
		other.AwaitReady()
		syncs := syncsServed(other.A)

		f.A.Kill()
		f.Converges(f.B)
		reported(f, "foreign-node", naming(foreign))
		staysPrimary(other, other.A)

		ft.Check(t, errors.Join(foreign.Follows(other.A), f.B.HoldsSeed()))
		equal(t, "syncs that the other primary served", syncsServed(other.A), syncs)
		equal(t, "keys on B", f.B.Must("DBSIZE").Int(), ft.SeedKeys)
		equal(t, "keys that the foreign node lost", foreign.Lost(otherKeys), 0)
		votersAreTheSentinels(f)
		votersAreTheSentinels(other)
	})
}

// syncsServed counts full and partial syncs: one for each time that a replica connected.
func syncsServed(primary *ft.Process) int {
	info := primary.Info()
	return info.Int("sync_full") + info.Int("sync_partial_ok")
}

func TestPartitionedPrimary(t *testing.T) {
	on(t, allModes, func(t *testing.T, o ft.Options) {
		out := drill.Partition(t, o)
		if o.Leased {
			equal(t, "time with two primaries", out.Overlap, time.Duration(0))
		} else if out.Overlap == 0 || out.Lost == 0 {
			t.Errorf("without a lease the drill must see two primaries and loss; it saw %v and %d", out.Overlap, out.Lost)
		}
		if o.Durable {
			lostNothing(t, out)
		}
	})
}
