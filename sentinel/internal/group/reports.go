package group

import (
	"slices"

	"github.com/picket-ha/picket/failover"
	"github.com/picket-ha/picket/internal/view"
	"github.com/picket-ha/picket/sentinel/internal/wire"
)

// observe takes a node's INFO, and learns the group's shape from it.
func (g *Group) observe(n *node, info wire.Info) {
	r := &info.Report
	r.Spelled = r.Upstream
	if up := g.find(r.Upstream); up != nil {
		r.Upstream = up.Addr
	}
	r.Replicas = slices.Clone(r.Replicas)
	for i, addr := range r.Replicas {
		if replica := g.find(addr); replica != nil {
			r.Replicas[i] = replica.Addr
		}
	}
	g.noteChanges(n, r)
	linkCameUp := r.LinkUp && !n.Report.LinkUp
	n.info = info
	n.Claimed = g.shard.id == "" && (g.world.Claimed(g.name, n.Addr) || r.Upstream != "" && g.world.Claimed(g.name, r.Upstream))

	lineage := g.topology.Lineage()
	doubted, _ := g.topology.Restarted()
	g.topology.Observe(g.now, n.Node, *r)
	g.out.Save = g.out.Save || lineage != g.topology.Lineage()
	if doubt, _ := g.topology.Restarted(); doubt && !doubted {
		g.refresh()
	} else if doubted && !doubt {
		g.primary.stale = true // its lease can start now
	}
	if r.Picket != nil && !g.topology.Foreign(n.Node) {
		g.observeEpoch(r.Picket.Epoch)
	}
	g.countFullSyncs(n, linkCameUp)
	if n == g.primary {
		g.observePrimary(r)
	}
	g.mergeTwin(n)
}

func (g *Group) noteChanges(n *node, r *failover.Report) {
	last := &n.Report
	known := !n.ReportedAt.IsZero()
	if known && last.RunID != r.RunID {
		g.emit("+reboot", g.describe(n))
		g.dropAliases(n)
		n.rebootAt, n.denied, n.syncs.brief = g.now, "", 0
		if last.Picket != nil && r.Picket != nil && last.Picket.NodeID != r.Picket.NodeID && len(g.replacedIDs) < maxNodes {
			g.replacedIDs = append(g.replacedIDs, last.Picket.NodeID)
		}
	}
	if !known || last.Primary != r.Primary || last.Upstream != r.Upstream || last.LinkUp != r.LinkUp || last.RunID != r.RunID {
		n.changedAt = g.now
	}
	shownAsPrimary := n.Addr == g.shown
	if known && last.Primary != r.Primary || !known && r.Primary != shownAsPrimary {
		n.roleSince = g.now
		name := "-role-change"
		if r.Primary == shownAsPrimary {
			name = "+role-change"
		}
		g.emit(name, g.describe(n)+" new reported role is "+roleWord(r.Primary))
	}
}

func (g *Group) observePrimary(r *failover.Report) {
	if r.Picket == nil || !r.Picket.Leased {
		g.dropAssumedLease()
	}
	if !r.Primary {
		// A new sentinel that was pointed at a replica follows it upstream.
		if g.unproven && r.LinkUp && g.node(r.Upstream) == nil && wire.ValidAddr(r.Upstream) {
			g.incident(view.ProblemMismatch, g.primary.Addr,
				"the configured primary %s is a replica of %s, which is supervised instead; correct the monitor line",
				g.primary.Addr, r.Upstream)
			g.adopt(wire.Config{Primary: r.Upstream}, nil)
			g.unproven = true
		} else if g.unproven && r.LinkUp && g.shard.id != "" {
			g.followStaleSeed(r.Upstream)
		}
		return
	}
	g.unproven = false
	for _, addr := range r.Replicas {
		if g.node(addr) == nil {
			g.discover(addr)
		}
	}
}

// mergeTwin keeps one entry for a process that is known by two addresses.
func (g *Group) mergeTwin(n *node) {
	i := slices.IndexFunc(g.nodes, func(other *node) bool {
		return other != n && other.Report.RunID == n.Report.RunID && other.Report.RunID != ""
	})
	if i < 0 || g.attempt != nil {
		return
	}
	keep, drop := g.nodes[i], n
	if g.addressMerit(drop) > g.addressMerit(keep) {
		keep, drop = drop, keep
	}
	g.removeNode(drop)
	g.aliases[drop.Addr] = keep
	g.refresh()
}

func (g *Group) addressMerit(n *node) int {
	_, named := hostname(n.Addr)
	switch {
	case n == g.primary:
		return 4
	case n.Health != failover.Healthy:
		return 0
	case named:
		return 3
	case slices.Contains(g.primary.Report.Replicas, n.Addr):
		return 2
	}
	return 1
}

func roleWord(primary bool) string {
	if primary {
		return "master"
	}
	return "slave"
}
