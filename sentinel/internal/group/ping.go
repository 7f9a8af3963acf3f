package group

import (
	"cmp"
	"time"

	"github.com/picket-ha/picket/failover"
	"github.com/picket-ha/picket/internal/view"
	"github.com/picket-ha/picket/monitor"
	"github.com/picket-ha/picket/sentinel/internal/wire"
)

// sendDuePings sends the PINGs that are due, and keeps each node's health current.
func (g *Group) sendDuePings() {
	if suspect := g.primaryMissedPing(); suspect != g.primarySuspect {
		g.primarySuspect = suspect
		for _, n := range g.nodes {
			n.stale = n.stale || n != g.primary
		}
	}
	for _, n := range g.nodes {
		if n.stale {
			n.watch.Hurry()
		}
		cfg := g.monitorConfigFor(n)
		ready := n.watch.Tick(g.now, cfg)
		g.wakeAt(ready.Wake)
		if ready.Ping {
			info := n.stale || g.now.Add(cfg.Period()/2).After(n.ReportedAt.Add(g.infoPeriod(n)))
			lease := g.leaseFor(n)
			g.out.Probes = append(g.out.Probes, wire.Probe{Node: n.Addr, Info: info || g.awaitsLeaseReport(lease), Lease: lease})
			n.stale, n.probing = false, true
		}
		n.Health = n.health()
	}
}

func (g *Group) handleProbeResult(in wire.ProbeResult) {
	n := g.node(in.Probe.Node)
	if n == nil || !n.probing {
		return
	}
	in = g.maskIfLeft(n, in)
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

// primaryMissedPing reports whether the primary has missed a PING.
func (g *Group) primaryMissedPing() bool {
	p := g.primary
	silent := p.watch.SilentSince()
	pingOverdue := !silent.IsZero() && g.now.Sub(silent) >= g.monitorConfig.Period()
	return p.result != monitor.Valid || g.cause != notDown || pingOverdue
}

// monitorConfigFor spares the replicas of a healthy group most of their PINGs, which
// are most of what an idle sentinel costs.
func (g *Group) monitorConfigFor(n *node) monitor.Config {
	cfg := g.monitorConfig
	cfg.MinRedial = g.leastGap()
	switch period := g.infoPeriod(n); {
	case period < relaxedPeriod:
		cfg.MaxPeriod = min(cmp.Or(cfg.MaxPeriod, period), period) // INFO rides on a PING
	case n != g.primary && !g.primarySuspect && n.result == monitor.Valid:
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
	hasAgreedRole := n.Report.Primary == (n == g.primary)
	awaitsLink := !n.Report.Primary && !n.Report.LinkUp && g.primary.result != monitor.Refused
	settled := hasAgreedRole && !awaitsLink
	if p := n.Report.Picket; p != nil {
		settled = settled && !p.Fenced && len(p.PreviousMembers) == 0
	}
	expectsReplicas := n == g.primary && g.gainingReplicas()
	changing := !settled && g.now.Sub(n.changedAt) < eagerFor
	if expectsReplicas || changing {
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
