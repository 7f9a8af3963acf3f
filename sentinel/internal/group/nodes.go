package group

import (
	"cmp"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/picket-ha/picket/failover"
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
	watch monitor.Watch
	info  wire.Info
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
	stage string // Redis's flag for its part in our failover
}

func (g *Group) addNode(addr string) *node {
	n := &node{Node: g.topology.Add(addr), result: monitor.Lost, stale: true, roleSince: g.now}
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

// probe sends the PINGs that are due, and keeps each node's health current.
func (g *Group) probe() {
	if worried := g.worried(); worried != g.wasWorried {
		g.wasWorried = worried
		for _, n := range g.nodes {
			n.stale = n.stale || n != g.primary
		}
	}
	for _, n := range g.nodes {
		if n.stale {
			n.watch.Hurry()
		}
		cfg := g.watchingOf(n)
		ready := n.watch.Tick(g.now, cfg)
		g.wakeAt(ready.Wake)
		if ready.Ping {
			info := n.stale || g.now.Add(cfg.Period()/2).After(n.ReportedAt.Add(g.infoPeriod(n)))
			g.out.Probes = append(g.out.Probes, wire.Probe{Node: n.Addr, Info: info, Lease: g.vouch(n)})
			n.stale, n.probing = false, true
		}
		n.Health = n.health()
	}
}

// worried reports whether the primary has missed a PING.
func (g *Group) worried() bool {
	p := g.primary
	silent := p.watch.SilentSince()
	return p.result != monitor.Valid || g.cause != notDown || !silent.IsZero() && g.now.Sub(silent) >= g.watching.Period()
}

// watchingOf spares the replicas of a healthy group most of their PINGs, which
// are most of what an idle sentinel costs.
func (g *Group) watchingOf(n *node) monitor.Config {
	cfg := g.watching
	cfg.MinRedial = g.leastGap()
	switch period := g.infoPeriod(n); {
	case period < relaxedPeriod:
		cfg.MaxPeriod = min(cmp.Or(cfg.MaxPeriod, period), period) // INFO rides on a PING
	case n != g.primary && !g.wasWorried && n.result == monitor.Valid:
		cfg.Relaxed, cfg.MaxPeriod = true, min(cmp.Or(cfg.MaxPeriod, relaxedPeriod), relaxedPeriod)
	}
	return cfg
}

func (n *node) health() failover.Health {
	switch {
	case n.left:
		return failover.Down
	case n.result == monitor.Invalid && n.fault.Code == view.ProblemMisconf:
		return failover.Ailing
	case n.watch.Down() || n.lastReply.IsZero():
		return failover.Down
	case n.result == monitor.Valid:
		return failover.Healthy
	case n.result == monitor.Invalid:
		return failover.Ailing
	}
	return failover.Flaky
}

func (g *Group) infoPeriod(n *node) time.Duration {
	settled := n.Report.Primary == (n == g.primary) && (n.Report.Primary || n.Report.LinkUp || g.primary.result == monitor.Refused)
	if p := n.Report.Picket; p != nil {
		settled = settled && !p.Fenced && len(p.PreviousMembers) == 0
	}
	if n == g.primary && g.gainingReplicas() || !settled && g.now.Sub(n.changedAt) < eagerFor {
		return min(max(eagerInfo, g.leastGap()), g.settings.InfoPeriod)
	}
	return g.settings.InfoPeriod
}

// gainingReplicas reports whether the primary is likely to list a new replica soon.
func (g *Group) gainingReplicas() bool {
	if g.now.Sub(g.configAt) >= g.settings.InfoPeriod {
		return g.syncsUnexplained()
	}
	answering := 0
	for _, n := range g.nodes {
		if n != g.primary && n.Health > failover.Flaky {
			answering++
		}
	}
	return g.configAt.Equal(g.boot) || len(g.primary.Report.Replicas) < answering || g.syncsUnexplained()
}

func (g *Group) handleProbeResult(in wire.ProbeResult) {
	n := g.node(in.Probe.Node)
	if n == nil || !n.probing {
		return
	}
	in = g.screen(n, in)
	n.probing, n.result, n.fault = false, in.Result, in.Fault
	if in.Result == monitor.Valid || in.Result == monitor.Invalid {
		n.lastReply, n.roundTrip = g.now, in.RoundTrip
	}
	if in.Result == monitor.Valid {
		n.lastOK = g.now
	}
	n.watch.Observe(g.now, in.Result)
	n.Health = n.health()
	if in.Info != nil {
		g.observe(n, *in.Info)
	}
	if in.Pong {
		n.rebootAt = time.Time{}
	}
	g.takeToken(n, in)
}

func (g *Group) handleReprobe(in wire.Reprobe) {
	if n := g.node(in.Node); n != nil {
		n.stale = true
	}
}

func (g *Group) handleOrderResult(in wire.OrderResult) {
	n := g.node(in.Order.Node)
	if n == nil {
		return
	}
	n.ordered = max(n.ordered-1, 0)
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
	if g.attempt != nil {
		g.attempt.Done(in.Order, in.Err)
	}
}

// order sends an order, with its upstream as the node should spell it.
func (g *Group) order(o failover.Order) {
	if n := g.node(o.Node); n != nil {
		if o.Upstream != "" {
			o.Upstream = g.announced(o.Upstream)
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

func (g *Group) reset() {
	g.emit("+reset-master", g.describe(g.primary))
	for _, n := range slices.Clone(g.nodes) {
		if n != g.primary && (n.Health <= failover.Flaky || g.topology.Foreign(n.Node)) {
			g.removeNode(n)
		}
	}
	for _, p := range slices.Clone(g.peers) {
		if !p.reachable {
			g.removePeer(p)
		}
	}
	g.resetAt = g.now
	g.problems = slices.DeleteFunc(g.problems, func(p problem) bool { return p.Past })
	g.refresh()
}
