package failover_test

import (
	"errors"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/picket-ha/picket/failover"
)

func pick[T any](r *rand.Rand, from ...T) T { return from[r.IntN(len(from))] }

// anyReport is often that of a sound replica, or attempts would never get far.
func anyReport(r *rand.Rand, addr string, picket bool) failover.Report {
	report := failover.Report{
		RunID: addr, Primary: addr == "A", Upstream: "A", LinkUp: true, Lineage: failover.Lineage{ID: "L"},
		Priority: pick(r, 100, 100, 1, 0), Offset: pick[int64](r, 100, 100, 99), Keys: r.Int64N(3),
	}
	if r.IntN(4) == 0 {
		report.Primary, report.LinkUp, report.Upstream = r.IntN(2) == 0, r.IntN(2) == 0, pick(r, "", "A", "B", "outside")
	}
	if r.IntN(12) == 0 {
		report.RunID, report.Loading = pick(r, "", "restarted", addr), r.IntN(2) == 0
		report.Lineage = failover.Lineage{ID: pick(r, "", "L", "M"), Parent: pick(r, "", "L", "M"), Fork: 99}
	}
	if picket {
		report.Picket = &failover.Supervision{
			NodeID: addr, Epoch: 5, Fenced: r.IntN(3) > 0, Intact: true, Members: []string{"A", "B", "C"},
			Promise: pick(r, 0, time.Second),
		}
	}
	return report
}

// A broken invariant panics, so whatever the nodes and the caller do must break none.
func TestNoInputBreaksAnInvariant(t *testing.T) {
	steps := map[string]bool{}
	for seed := range uint64(20_000) {
		r := rand.New(rand.NewPCG(seed, 0))
		now, picket := time.Unix(1000, 0), r.IntN(2) == 0
		topology := failover.NewTopology(failover.Config{
			DownAfter: time.Second, Timeout: pick(r, 0, 10*time.Second), ParallelSyncs: r.IntN(3), RestartProtection: true,
		}, "A", failover.Lineage{})
		observe := func(addr string) {
			n := topology.Add(addr)
			n.Health = min(failover.Health(r.IntN(40)), failover.Healthy)
			topology.Observe(now, n, anyReport(r, addr, picket))
		}
		for _, addr := range []string{"A", "B", "C"} {
			observe(addr)
		}
		attempt := failover.Start(topology, failover.Plan{Kind: failover.Kind(r.IntN(5)), Epoch: 5, Target: pick(r, "", "", "B", "unknown")})
		promotions := 0
		for range 30 { // some of them after the attempt is over
			ready := attempt.Step(now)
			for _, step := range ready.Steps {
				steps[step.Name] = true
			}
			for _, order := range ready.Orders {
				observe(order.Node)
				if fate := r.IntN(20); fate == 0 {
					attempt.Done(order, pick(r, failover.ErrStale, failover.ErrDenied, errors.New("refused")))
				} else if fate > 1 {
					attempt.Done(order, nil)
				}
			}
			if ready.Promoted != "" {
				promotions++
				topology.SetPrimary(now, pick(r, ready.Promoted, "C"), failover.Lineage{ID: pick(r, "", "L")})
			}
			if r.IntN(50) == 0 {
				topology.Remove(pick(r, "A", "B", "C"))
			}
			topology.Repairs(now, 5)
			now = now.Add(pick(r, -time.Millisecond, time.Millisecond, time.Second))
		}
		if promotions > 1 {
			t.Fatalf("seed %d: one attempt promoted %d nodes", seed, promotions)
		}
	}
	for _, name := range []string{
		"inspect", "catch-up", "pause", "drain", "fence", "choose", "wait-lease", "level", "keep", "demote", "promote", "repoint", "end", "undo",
	} {
		if !steps[name] {
			t.Errorf("no attempt reached the step %s", name)
		}
	}
}
