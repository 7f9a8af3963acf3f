package group

import (
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/picket-ha/picket/failover"
	"github.com/picket-ha/picket/internal/protocol"
	"github.com/picket-ha/picket/internal/view"
	"github.com/picket-ha/picket/monitor"
	"github.com/picket-ha/picket/sentinel/internal/wire"
)

const (
	maxNodes = 256
	// eagerInfo is the INFO period of a node that is between two states.
	eagerInfo = 200 * time.Millisecond
	// relaxedPeriod lets every second PING carry an INFO, so that a change of
	// role shows within two seconds.
	relaxedPeriod = 900 * time.Millisecond
	eagerFor      = 10 * time.Second
)

type node struct {
	*failover.Node
	// hostname is empty if Addr is an IP.
	hostname string
	watch    monitor.Watch
	info     wire.Info
	// stale asks for INFO at once.
	stale     bool
	probing   bool
	ordered   int // orders in flight
	result    monitor.Result
	roundTrip time.Duration
	lastReply time.Time
	lastOK    time.Time
	downSince time.Time
	roleSince time.Time
	changedAt time.Time // when its role, upstream or link last changed
	// rebootAt is set from a change of run ID until the next PONG.
	rebootAt time.Time
	fault    wire.Fault
	denied   string
	// left is set while it reports another shard than the group's.
	left  bool
	syncs syncHistory
	// leaving means that SENTINEL RESET has proposed to forget it.
	leaving bool
	// copy is the record that it keeps, decoded from info.Record; copySent is the last one that we gave this run.
	copy     protocol.Record
	copySent string
	stage    string // Redis's flag for its part in our failover
}

func (n *node) reported() bool { return !n.ReportedAt.IsZero() }

func (g *Group) addNode(addr string) *node {
	n := &node{Node: g.topology.Add(addr), result: monitor.Lost, stale: true, roleSince: g.now}
	n.hostname, _ = hostname(addr)
	n.info.Announced = true
	n.syncs.before = g.fullSyncs.explained
	g.nodes = append(g.nodes, n)
	g.out.Members, g.out.Save = true, true
	return n
}

func (g *Group) removeNode(n *node) {
	g.nodes = slices.DeleteFunc(g.nodes, func(other *node) bool { return other == n })
	g.topology.Remove(n.Addr)
	g.dropAliases(n)
	g.out.Members, g.out.Save = true, true
}

func (g *Group) dropAliases(n *node) {
	maps.DeleteFunc(g.aliases, func(_ string, to *node) bool { return to == n })
}

func (g *Group) handleOrderResult(in wire.OrderResult) {
	n := g.node(in.Order.Node)
	if n == nil {
		return
	}
	n.ordered = max(n.ordered-1, 0)
	g.noteDemotion(in.Order)
	if g.hasLeft(n, in.Info) {
		n.Health, in.Info, in.Err = failover.Down, nil, wire.ErrLeftShard
	}
	switch {
	case errors.Is(in.Err, failover.ErrDenied) && in.Order.Action != failover.Pause:
		n.denied = in.Err.Error()
	case in.Err == nil && in.Order.Action != failover.Inspect:
		n.denied = ""
	}
	if in.Caveat != "" {
		g.incident(view.ProblemACL, n.Addr, "%s: %s", n.Addr, in.Caveat)
	}
	if in.Info != nil {
		if n.Health == failover.Flaky {
			n.Health, n.result = failover.Healthy, monitor.Valid
		}
		g.observe(n, *in.Info)
	}
	if g.phase != idle {
		g.attempt.Done(in.Order, in.Err)
	}
}

// sendOrder sends an order, with its upstream as the node should spell it.
func (g *Group) sendOrder(o failover.Order) {
	if n := g.node(o.Node); n != nil {
		if o.Upstream != "" {
			o.Upstream = g.announced(o.Upstream)
		}
		// A node is sent no form that it has not said it understands.
		if p := n.Report.Picket; p == nil || p.Protocol < protocol.Version {
			o.History = ""
			if o.Action == failover.Promote {
				o.Members = nil
			}
		}
		n.ordered++
		g.out.Orders = append(g.out.Orders, o)
	}
}

// refresh asks every node for its report.
func (g *Group) refresh() {
	for _, n := range g.nodes {
		n.stale = true
	}
}
