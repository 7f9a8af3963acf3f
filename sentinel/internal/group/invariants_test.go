package group

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/picket-ha/picket/election"
	"github.com/picket-ha/picket/failover"
	"github.com/picket-ha/picket/monitor"
	"github.com/picket-ha/picket/sentinel/internal/wire"
)

func pick[T any](r *rand.Rand, from ...T) T { return from[r.IntN(len(from))] }

// anyInput is something that a peer or an operator could send at any moment.
func anyInput(r *rand.Rand) wire.Input {
	addr, epoch, id := pick(r, first, second, "10.0.0.9:6379"), r.Uint64N(6), pick(r, "self", "peer")
	const from = "10.0.1.1:26379"
	return pick[wire.Input](r,
		wire.PeerStateReceived{Addr: from, State: wire.PeerState{
			From: "peer", Config: wire.Config{ConfigEpoch: r.Uint64N(3), Primary: addr, Leader: id}, Down: true,
			VoteEpoch: epoch, VoteFor: id, Claim: election.Claim(r.IntN(4)), FailingOver: r.IntN(2) == 0,
		}},
		wire.HelloReceived{Hello: wire.Hello{Addr: from, ID: id, Group: "g", Primary: addr, ConfigEpoch: epoch}},
		wire.DownReply{Query: wire.DownQuery{Peer: "peer", Primary: addr}, Down: true, VoteFor: id, VoteEpoch: epoch},
		DownQueryReceived{Primary: addr, Epoch: epoch, Candidate: id},
		Switch{Target: pick(r, "", addr), Force: r.IntN(2) == 0}, Switch{},
		Reset{}, Maintain{On: r.IntN(2) == 0}, Introduce{Node: addr},
	)
}

// A broken invariant panics. The simulator's sentinels and nodes keep to the
// protocol; those here say anything, in any phase.
func TestNoInputBreaksAnInvariant(t *testing.T) {
	disturbed := map[phase]bool{}
	for seed := range uint64(500) {
		r, now := rand.New(rand.NewPCG(seed, 0)), time.Unix(1e9, 0)
		info := func(addr string) *wire.Info {
			return &wire.Info{Report: failover.Report{
				RunID: pick(r, addr, addr, addr, first), Primary: r.IntN(2) == 0, Upstream: pick(r, first, second),
				LinkUp: r.IntN(2) == 0, Priority: 100, Lineage: failover.Lineage{ID: "L"}, Replicas: []string{second},
			}}
		}
		g := New(now, Options{
			Name: "g", Self: "self", World: emptyWorld{},
			Settings: Settings{Quorum: 1, DownAfter: time.Second, FailoverTimeout: time.Minute, ParallelSyncs: 1},
			Durable:  Durable{Config: wire.Config{Primary: first}, Replicas: []string{second, "10.0.0.9:6379"}},
		})
		var replies []wire.Input
		for range 400 {
			var in wire.Input = Tick{}
			switch {
			case r.IntN(8) == 0:
				in, disturbed[g.phase] = anyInput(r), true
			case len(replies) > 0:
				in, replies = replies[0], replies[1:]
			default:
				now = now.Add(100 * time.Millisecond)
			}
			ready := g.Step(now, in)
			for _, p := range ready.Probes {
				replies = append(replies, wire.ProbeResult{Probe: p, Result: pick(r, monitor.Valid, monitor.Valid, monitor.Lost), Info: info(p.Node)})
			}
			for _, o := range ready.Orders {
				replies = append(replies, wire.OrderResult{Order: o, Info: info(o.Node), Err: pick(r, nil, nil, nil, failover.ErrStale)})
			}
		}
	}
	if !disturbed[idle] || !disturbed[promoting] || !disturbed[repointing] {
		t.Errorf("inputs came only in the phases %v", disturbed)
	}
}
