package group

import (
	"slices"
	"time"

	"github.com/picket-ha/picket/failover"
)

const (
	// stockWait is how long an oddity must last before it is repaired in a
	// fleet with Redis Sentinels, whose failovers show only in their hellos.
	stockWait = 8 * time.Second
)

// repairTopology brings nodes back to the agreed topology, once a majority has
// confirmed that it is still the agreed one.
func (g *Group) repairTopology() {
	if g.failoverInProgress() {
		return
	}
	g.forgetReplaced()
	if g.maintenance.On || g.cause != notDown || !g.due(g.resumeAt) {
		return
	}
	leaderRepoints := g.phase == repointing || g.peerIn(repointing) != nil
	mixed := slices.ContainsFunc(g.peers, func(p *peer) bool { return p.link.Stock && p.reachable })
	repairs := slices.DeleteFunc(g.topology.Repairs(g.now, g.configEpoch), func(r failover.Repair) bool {
		n, demotion := g.node(r.Node), r.Action == failover.Demote
		awaitsOrder := n.ordered > 0                // its report is about to change
		leftToLeader := leaderRepoints && !demotion // which keeps to parallel-syncs; a second primary cannot wait
		if awaitsOrder || leftToLeader {
			return true
		}
		returnedOldPrimary := r.Overdue && demotion
		mayBeStockFailover := mixed && !returnedOldPrimary
		return mayBeStockFailover && !g.due(later(n.changedAt, g.configAt).Add(stockWait))
	})
	if len(repairs) > 0 && g.majorityConfirms(anyone) {
		for _, r := range repairs {
			name := "+fix-slave-config"
			if r.Action == failover.Demote {
				name = "+convert-to-slave"
			}
			g.emit(name, g.describe(g.node(r.Node)))
			g.topology.Repairing(g.now, r)
			g.sendOrder(r.Order)
			g.counters.Repairs++
		}
		g.pollAt = time.Time{}
	}
	if !leaderRepoints {
		g.adjustMembers()
	}
}

// adjustMembers keeps the node set of quorum durability in line with the group.
// A majority must share the setting, or one sentinel could turn it off.
func (g *Group) adjustMembers() {
	if slices.ContainsFunc(g.nodes, func(n *node) bool { return !n.reported() && !n.watch.Down() }) {
		return // it may turn out to be a stock node
	}
	members, change, err := g.topology.Membership(g.memberGone)
	g.durability = err
	if !change || g.primary.ordered > 0 || !g.due(g.membersAt.Add(eagerInfo)) {
		return
	}
	if g.majorityConfirms(func(p *peer) bool { return !p.link.Stock && p.state.QuorumDurability == g.settings.QuorumDurability }) {
		g.membersAt, g.pollAt = g.now, time.Time{}
		g.sendOrder(failover.Order{
			Node: g.primary.Addr, Action: failover.SetMembers, Members: members,
			Epoch: g.primary.Report.Picket.Epoch, Step: failover.RepairStep,
		})
	}
}

// memberGone reports whether a member has left its shard, or is to be forgotten
// at an operator's request. Silence alone never shrinks the set.
func (g *Group) memberGone(id string) bool {
	for _, n := range g.nodes {
		switch hint := n.Hint(); {
		case hint.NodeID == id:
			return n.leaving
		case hint.NodeID == "" && !n.reported() && !n.leaving:
			return false // it could be the member
		}
	}
	return slices.Contains(g.replacedIDs, id) || g.resetting()
}
