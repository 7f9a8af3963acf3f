package e2e

import (
	"fmt"
	"slices"
	"testing"

	ft "github.com/picket-ha/picket/internal/fleettest"
)

func TestMixedFleetsFailOverUnderEitherLeader(t *testing.T) {
	t.Parallel()
	for _, kinds := range [][]ft.Kind{
		{ft.Picket, ft.Redis, ft.Redis},
		{ft.Picket, ft.Picket, ft.Redis},
		{ft.Redis, ft.Picket, ft.Picket},
		{ft.Redis, ft.Redis, ft.Picket},
	} {
		run(t, fmt.Sprintf("%s leads %s and %s", kinds[0], kinds[1], kinds[2]), func(t *testing.T) {
			f := ft.Start(t, ft.Options{NodeKind: ft.Redis, Password: "secret", Prepare: func(f *ft.Fleet) {
				for i, s := range f.Sentinels {
					s.Kind = kinds[i]
				}
			}})
			f.LetOnlyLead()
			setQuorum(f.Sentinels[0], 3) // it needs the opinion and the vote of both others
			primary := failsOver(f)

			f.Sentinels[0].AwaitEvent("+elected-leader")
			equal(t, "leaders", len(f.Events("+elected-leader")), 1)
			for _, s := range f.Sentinels {
				switchedOnce(t, s, f.A, primary)
			}
			f.A.Start()
			f.Converges(primary)
		})
	}
}

func TestRollingReplacementAndRollback(t *testing.T) {
	t.Parallel()
	f := ft.Start(t, ft.Options{NodeKind: ft.Redis, SentinelKind: ft.Redis, Password: "secret"})
	ids := sentinelIDs(f)
	replaceAll := func(kind ft.Kind) {
		for _, s := range f.Sentinels {
			primary := f.Converges(f.Nodes...) // Redis Sentinel sometimes fails over twice
			s.Stop()
			s.Kind = kind
			named, err := s.Start().PrimaryOf(group)
			ft.Check(t, err)
			equal(t, "the first answer of "+s.String(), named, primary.Addr())
			f.AwaitReady()
		}
		votersAreTheSentinels(f)
		if now := sentinelIDs(f); !slices.Equal(now, ids) {
			t.Errorf("the ids went from %q to %q", ids, now)
		}
	}
	killAndRevive := func(old *ft.Process) *ft.Process {
		old.Kill()
		primary := f.Converges(ft.Except(f.Nodes, old)...)
		old.Configure("replicaof " + primary.HostPort()).WriteConfig()
		old.Start()
		primary = f.Converges(ft.Except(f.Nodes, old)...)
		f.AwaitReady()
		return primary
	}

	replaceAll(ft.Picket)
	second := killAndRevive(f.A)
	replaceAll(ft.Redis)
	killAndRevive(second)
	replaceAll(ft.Picket) // the config file is now newer than the state file
	ft.Check(t, f.Converges(ft.Except(f.Nodes, second)...).HoldsSeed())
}

func sentinelIDs(f *ft.Fleet) (ids []string) {
	for _, s := range f.Sentinels {
		ids = append(ids, myID(s))
	}
	return ids
}
