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
	g.recordChanges(n, r)
	linkCameUp := r.LinkUp && !n.Report.LinkUp
	if info.Record != n.info.Record {
		n.copy = g.decodeCopy(info.Record)
	}
	n.info = info
	g.learnFromCopy(n)
	n.Claimed = g.servesOtherGroup(n.Addr, r.Upstream)

	doubted := g.topology.InDoubt()
	g.topology.Observe(g.now, n.Node, *r)
	if !doubted && g.topology.InDoubt() {
		g.refresh()
	}
	if r.Picket != nil && !g.topology.Foreign(n.Node) {
		g.observeEpoch(r.Picket.Epoch)
	}
	g.countFullSyncs(n, linkCameUp)
	if n == g.primary {
		g.observePrimary(r)
	} else if r.Primary && r.Picket != nil && len(r.Picket.Members) > 0 && !g.topology.Settled() && !g.topology.Foreign(n.Node) {
		g.discoverReplicas(r) // they may be members that a recovery waits for
	}
	g.followMisnamedPrimary()
	g.mergeDuplicate(n)
	g.dropFormerAddress(n)
}

// servesOtherGroup reports whether a node is, or follows, another group's primary.
// A cluster's nodes say which shard they are in, so there it is never guessed.
func (g *Group) servesOtherGroup(addr, upstream string) bool {
	if g.shard.id != "" {
		return false
	}
	return g.world.Claimed(g.name, addr) || (upstream != "" && g.world.Claimed(g.name, upstream))
}

func (g *Group) recordChanges(n *node, r *failover.Report) {
	last := &n.Report
	known := n.reported()
	if known && last.RunID != r.RunID {
		g.emit("+reboot", g.describe(n))
		g.dropAliases(n)
		n.rebootAt, n.denied, n.syncs.brief, n.copySent = g.now, "", 0, ""
	}
	if !known || last.Primary != r.Primary || last.Upstream != r.Upstream || last.LinkUp != r.LinkUp || last.RunID != r.RunID {
		n.changedAt = g.now
	}
	shownAsPrimary := n.Addr == g.eventPrimary
	wasPrimary := shownAsPrimary
	if known {
		wasPrimary = last.Primary
	}
	if r.Primary != wasPrimary {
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
		return
	}
	g.primaryUnseen = false
	g.discoverReplicas(r)
}

func (g *Group) discoverReplicas(r *failover.Report) {
	for _, addr := range r.Replicas {
		if g.node(addr) == nil {
			g.discover(addr)
		}
	}
}

// followMisnamedPrimary takes a new sentinel that was pointed at a replica upstream.
// A shard's first primary is named by gossip, which a change of role may not have reached.
func (g *Group) followMisnamedPrimary() {
	r := &g.primary.Report
	// In a guarded group, a replica has no link while its primary waits for the sentinels.
	awaitsLeader := r.Picket != nil && (r.Picket.Leased || len(r.Picket.Members) > 0) && g.node(r.Upstream) == nil
	if !g.primaryUnseen || r.Primary || !(r.LinkUp || awaitsLeader) || !wire.ValidAddr(r.Upstream) {
		return
	}
	// A node that we know must show that it leads on, or a cycle would be followed for ever.
	if up := g.node(r.Upstream); up != nil && (!g.chainEndsAtAPrimary(up) || up.left) {
		return
	}
	if g.shard.id == "" || g.node(r.Upstream) == nil {
		g.incident(view.ProblemMismatch, g.primary.Addr,
			"the configured primary %s is a replica of %s, which is supervised instead; correct the monitor line",
			g.primary.Addr, r.Upstream)
	}
	g.adoptConfig(wire.Config{Primary: r.Upstream}, nil)
	g.primaryUnseen = true
}

func (g *Group) chainEndsAtAPrimary(n *node) bool {
	for range g.nodes {
		if n == nil || n.Report.Primary {
			return n != nil
		}
		n = g.node(n.Report.Upstream)
	}
	return false
}

// mergeDuplicate keeps one entry for a process that is known by two addresses.
func (g *Group) mergeDuplicate(n *node) {
	i := slices.IndexFunc(g.nodes, func(other *node) bool {
		return other != n && other.Report.RunID == n.Report.RunID && other.Report.RunID != ""
	})
	if i < 0 || g.phase != idle {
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

// dropFormerAddress forgets the address at which a Picket node was before it
// restarted at another. A recovery would wait there for ever.
func (g *Group) dropFormerAddress(n *node) {
	id := n.Hint().NodeID
	i := slices.IndexFunc(g.nodes, func(other *node) bool {
		return other != n && other != g.primary && id != "" && other.Hint().NodeID == id && other.watch.Down()
	})
	if i >= 0 && g.phase == idle && g.topology.Settled() && n.Hint().InSync {
		g.removeNode(g.nodes[i])
	}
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
