package group

import (
	"slices"
	"testing"
	"time"

	"github.com/picket-ha/picket/monitor"
	"github.com/picket-ha/picket/sentinel/internal/wire"
)

// loadedRun is a lone sentinel among other groups. Once fenced, its replica
// reports a promise to the old primary that never runs out.
type loadedRun struct {
	emptyWorld
	group       *Group
	clock       time.Time
	others      Load
	primaryDead bool
	fence       string
	events      []string
}

func (r *loadedRun) Load() Load { return r.others }

func startAmong(others Load) *loadedRun {
	r := &loadedRun{clock: time.Unix(1e9, 0), others: others}
	r.group = New(r.clock, Options{
		Name: "g", Self: "self", World: r,
		Settings: Settings{Quorum: 1, DownAfter: time.Second, FailoverTimeout: time.Minute, ParallelSyncs: 1},
		Durable:  Durable{Config: wire.Config{Primary: first}, Replicas: []string{second}},
	})
	r.pass(3 * time.Second)
	r.primaryDead = true
	return r
}

func (r *loadedRun) info(addr string) *wire.Info {
	role := map[string]string{first: leadsSecond, second: followsFirst + r.fence}[addr]
	info, _ := wire.ParseInfo("master_replid:L\nrun_id:" + addr + "\npicket_node_id:" + addr + "\n" + role)
	return info
}

func (r *loadedRun) pass(d time.Duration) {
	for end := r.clock.Add(d); r.clock.Before(end); r.clock = r.clock.Add(time.Millisecond) {
		for inputs := []wire.Input{Tick{}}; len(inputs) > 0; inputs = inputs[1:] {
			ready := r.group.Step(r.clock, inputs[0])
			for _, e := range ready.Events {
				r.events = append(r.events, e.Name)
			}
			for _, order := range ready.Orders {
				r.fence = "picket_fenced:1\npicket_epoch:1\npicket_promise_ms:60000\n"
				inputs = append(inputs, wire.OrderResult{Order: order, Info: r.info(order.Node)})
			}
			for _, p := range ready.Probes {
				reply := wire.ProbeResult{Probe: p, Result: monitor.Refused}
				if p.Node == second || !r.primaryDead {
					reply.Result, reply.Pong, reply.Info = monitor.Valid, true, r.info(p.Node)
				}
				inputs = append(inputs, reply)
			}
		}
	}
}

func TestAFailoverWaitsForAPlaceAmongThoseThatAreLed(t *testing.T) {
	r := startAmong(Load{Leading: maxLeading})
	r.pass(5 * time.Second)
	if !slices.Contains(r.events, "+odown") || slices.Contains(r.events, "+try-failover") {
		t.Fatalf("with no place free: %v", r.events)
	}
	r.others.Leading--
	r.pass(50 * time.Millisecond)
	if !slices.Contains(r.events, "+elected-leader") || r.group.Load().Leading != 1 {
		t.Errorf("with a place free: %v, counting as %+v", r.events, r.group.Load())
	}
}

func TestAFailoverThatIsStuckGivesUpItsPlace(t *testing.T) {
	r := startAmong(Load{})
	r.pass(2 * time.Second)
	r.others.Leading = maxLeading
	r.pass(leadingFor)
	if r.group.Load().Leading != 0 || !r.group.candidateOrLeader() {
		t.Errorf("%v, counting as %+v", r.events, r.group.Load())
	}
}
