package group

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/picket-ha/picket/monitor"
	"github.com/picket-ha/picket/sentinel/internal/wire"
)

type emptyWorld struct{}

func (emptyWorld) Peer(string) wire.PeerLink      { return wire.PeerLink{} }
func (emptyWorld) Resolve(string) (string, error) { return "", nil }
func (emptyWorld) Claimed(string, string) bool    { return false }
func (emptyWorld) Load() Load                     { return Load{} }
func (emptyWorld) Broken() string                 { return "" }

const first, second = "10.0.0.1:1", "10.0.0.2:1"

// shardRun is a lone sentinel of the shard "ours", whose nodes answer with fixed texts.
type shardRun struct {
	*Group
	t      *testing.T
	clock  time.Time
	says   map[string]string
	events []string
	orders int
	leases int
}

func nodeInfo(addr, shard, role string) string {
	return fmt.Sprintf("run_id:%[1]s\nmaster_replid:L\npicket_node_id:%[1]s\npicket_supervised:1\npicket_shard_id:%s\n%s", addr, shard, role)
}

const (
	leadsSecond  = "role:master\nslave0:ip=10.0.0.2,port=1\n"
	followsFirst = "role:slave\nmaster_host:10.0.0.1\nmaster_port:1\nmaster_link_status:up\n"
)

func startShard(t *testing.T, primary, replica string) *shardRun {
	r := &shardRun{t: t, clock: time.Unix(1e9, 0), says: map[string]string{
		first: nodeInfo(first, "ours", leadsSecond), second: nodeInfo(second, "ours", followsFirst),
	}}
	r.Group = New(r.clock, Options{
		Name: "g", Self: "self", Shard: "ours", World: emptyWorld{}, Settings: Settings{Quorum: 2, DownAfter: time.Second, ParallelSyncs: 1},
		Durable: Durable{Config: wire.Config{Primary: primary}, Replicas: []string{replica}},
	})
	r.run()
	return r
}

// run lets over ten seconds pass, and records only what they bring.
func (r *shardRun) run(inputs ...wire.Input) {
	r.events, r.orders, r.leases = nil, 0, 0
	for range 1000 {
		r.clock = r.clock.Add(10 * time.Millisecond)
		for inputs = append(inputs, Tick{}); len(inputs) > 0; inputs = inputs[1:] {
			r.clock = r.clock.Add(time.Millisecond)
			ready := r.Step(r.clock, inputs[0])
			r.orders += len(ready.Orders)
			for _, e := range ready.Events {
				r.events = append(r.events, e.Name)
			}
			for _, p := range ready.Probes {
				inputs = append(inputs, r.reply(p))
			}
		}
	}
}

func (r *shardRun) reply(p wire.Probe) wire.ProbeResult {
	reply := wire.ProbeResult{Probe: p, Result: monitor.Valid, Pong: true}
	if p.Info {
		reply.Info, _ = wire.ParseInfo(r.says[p.Node])
	}
	if p.Lease != nil {
		reply.Token, r.leases = 1, r.leases+1
	}
	return reply
}

func TestAReplicaThatLeavesItsShardIsDroppedUntilItReturns(t *testing.T) {
	r := startShard(t, first, second)
	r.says[second] = nodeInfo(second, "theirs", "role:master\n") // while the primary still lists it
	r.run()
	if !slices.Equal(r.Nodes(), []string{first}) || !slices.Equal(r.events, []string{"-slave"}) || r.orders > 0 || !r.memberGone(second) {
		t.Fatalf("nodes %v, events %v, %d orders", r.Nodes(), r.events, r.orders)
	}
	r.says[second] = nodeInfo(second, "ours", followsFirst)
	r.run(Introduce{Node: second})
	if len(r.Nodes()) != 2 || r.memberGone(second) {
		t.Errorf("nodes %v", r.Nodes())
	}
}

func TestAPrimaryThatLeavesItsShardIsDownAndGetsNoLease(t *testing.T) {
	r := startShard(t, first, second)
	if r.leases == 0 {
		t.Fatal("it had no lease to begin with")
	}
	r.says[first] = nodeInfo(first, "theirs", "role:master\n")
	r.run()
	r.run()
	if primary := r.Snapshot().Primary; primary.DownSince.IsZero() || primary.Error != wire.ErrLeftShard.Error() || r.leases+r.orders > 0 {
		t.Errorf("%d leases and %d orders for %+v", r.leases, r.orders, primary)
	}
}

func TestANewShardFollowsItsNodesWhenGossipWasStale(t *testing.T) {
	if r := startShard(t, second, first); r.Primary() != first || r.orders > 0 {
		t.Errorf("the primary is %s, after %d orders", r.Primary(), r.orders)
	}
}
