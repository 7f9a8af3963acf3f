package failover_test

import (
	"fmt"
	"time"

	"github.com/picket-ha/picket/failover"
)

// The primary a has died, and c holds more of its writes than b. The nodes are
// played by their reports, and obey at once.
func Example() {
	now, history := time.Unix(0, 0), failover.Lineage{ID: "first"}
	nodes := map[string]*failover.Report{
		"a": {RunID: "1", Primary: true, Lineage: history, Offset: 900, Keys: 9},
		"b": {RunID: "2", Upstream: "a", LinkUp: true, Priority: 100, Lineage: history, Offset: 700, Keys: 7},
		"c": {RunID: "3", Upstream: "a", LinkUp: true, Priority: 100, Lineage: history, Offset: 900, Keys: 9},
	}
	group := failover.NewTopology(failover.Config{DownAfter: time.Second, Timeout: time.Minute, ParallelSyncs: 1}, "a", history)
	for _, addr := range []string{"a", "b", "c"} {
		node := group.Add(addr)
		node.Health = failover.Healthy
		group.Observe(now, node, *nodes[addr])
	}
	group.Primary().Health = failover.Down

	const epoch = 1 // which package election has given us
	attempt := failover.Start(group, failover.Plan{Kind: failover.Unplanned, Epoch: epoch})
	for {
		ready := attempt.Step(now)
		for _, order := range ready.Orders {
			fmt.Println(order.Action, order.Node)
			obey(nodes, order)
			group.Observe(now, group.Node(order.Node), *nodes[order.Node])
			attempt.Done(order, nil)
		}
		if winner := ready.Promoted; winner != "" { // a real sentinel stores this durably first
			group.Adopt(now, failover.Decision{Epoch: epoch, Primary: winner, Lineage: nodes[winner].Lineage, Own: true})
		}
		if ready.Over {
			fmt.Println("primary:", group.Primary().Addr, "error:", ready.Err)
			return
		}
		if len(ready.Orders) == 0 && ready.Wake.After(now) {
			now = ready.Wake
		}
	}
	// Output:
	// inspect b
	// inspect c
	// fence c
	// fence b
	// promote c
	// follow b
	// primary: c error: <nil>
}

func obey(nodes map[string]*failover.Report, order failover.Order) {
	switch node := nodes[order.Node]; order.Action {
	case failover.Fence:
		node.Upstream, node.LinkUp = order.Upstream, false
	case failover.Promote:
		node.Primary, node.Upstream = true, ""
		node.Lineage = failover.Lineage{ID: "second", Parent: node.Lineage.ID, Fork: node.Offset}
	case failover.Follow:
		source := nodes[order.Upstream]
		node.Upstream, node.LinkUp, node.Lineage, node.Offset = order.Upstream, true, source.Lineage, source.Offset
	}
}
