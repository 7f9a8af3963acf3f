package group

import (
	"fmt"
	"slices"
	"time"

	"github.com/picket-ha/picket/failover"
	"github.com/picket-ha/picket/internal/view"
	"github.com/picket-ha/picket/sentinel/internal/wire"
)

// sharesConfig reports whether c is the config that we hold.
func (g *Group) sharesConfig(c wire.Config) bool {
	return c.ConfigEpoch == g.configEpoch && g.find(c.Primary) == g.primary
}

// recognises reports whether a stranger's config can be about this group. A new
// sentinel whose configured primary has since died has only the name to go by.
func (g *Group) recognises(c wire.Config) bool {
	namesOurNode := g.find(c.Primary) != nil
	r := &g.primary.Report
	knowsOnlyAReplica := g.configEpoch == 0 && !r.Primary && len(g.nodes) == 1
	// Sentinels that are too few to elect can do nothing but join those who have moved their nodes.
	moved := r.Upstream != "" || slices.ContainsFunc(g.nodes, func(n *node) bool { return n.Report.Upstream == c.Primary && g.trusted(n) })
	movedByThem := len(g.peers)+1 < g.settings.Quorum && moved
	failedOverWithoutUs := (g.primaryUnseen || knowsOnlyAReplica || movedByThem) && c.ConfigEpoch > 0
	return namesOurNode || failedOverWithoutUs
}

// adoptIfNewer adopts the config that from names, if it is newer than ours.
func (g *Group) adoptIfNewer(c wire.Config, from *peer) {
	newer := c.ConfigEpoch > g.configEpoch
	winsTie := c.ConfigEpoch == g.configEpoch && c.Leader > g.configLeader // FORCE can use an epoch twice
	if winsTie && g.sharesConfig(c) {
		g.configLeader, g.out.Save = c.Leader, true // a hello brought it without its leader
		return
	}
	if !newer && !winsTie && !g.correctsMonitorLine(c) {
		return
	}
	g.stopLeading("another leader named a primary")
	g.answerRequest(view.ErrInProgress)
	g.adoptConfig(c, from)
}

// correctsMonitorLine reports whether a peer has followed the configured primary
// upstream. No leader named either node, so no epoch would ever settle it.
func (g *Group) correctsMonitorLine(c wire.Config) bool {
	theirs := g.find(c.Primary)
	undecided := c.ConfigEpoch == 0 && g.configEpoch == 0
	return undecided && theirs != nil && theirs != g.primary && theirs.Report.Primary && g.primary.Report.Upstream == theirs.Addr
}

// adoptConfig makes c the agreed config. from is nil unless a peer told us.
func (g *Group) adoptConfig(c wire.Config, from *peer) {
	old, next := g.primary, g.find(c.Primary)
	if next == nil {
		next = g.addNode(c.Primary)
	}
	g.configEpoch, g.configLeader, g.configAt, g.primaryUnseen = c.ConfigEpoch, c.Leader, g.now, false
	g.election.Settle(c.ConfigEpoch)
	g.topology.Adopt(g.now, failover.Decision{
		Epoch: c.ConfigEpoch, Primary: next.Addr, Lineage: failover.Lineage(c.Lineage), Own: g.phase == repointing,
	})
	g.successor = ""
	g.token, g.aborts, g.blocked, g.recovering, g.pollAt = 0, 0, nil, false, time.Time{}
	g.helloAt = g.now
	g.saveBeforeSending()
	g.refresh()
	if next == old {
		g.cause = notDown
		g.resetBound()
		return
	}
	if from != nil {
		g.emit("+config-update-from", g.describePeer(from))
	}
	if from != nil && from.link.Stock {
		g.out.Records = append(g.out.Records, view.Failover{
			Group: g.name, Epoch: c.ConfigEpoch, Kind: failover.Unplanned.String(), From: old.Addr, To: next.Addr,
			Cause: "announced by a Redis Sentinel, which gives no account", Outcome: view.OutcomeDone,
			Voters: len(g.peers) + 1, Started: g.now.UTC(),
		})
	}
	g.primary, g.downState = next, downState{}
	g.resetBound()
	// Its leader has just reached it. Our own silence with it is from before, so the count starts again.
	next.watch.Restart(g.now)
	// Both change their type, and are announced afresh under it.
	old.downSince, next.downSince = time.Time{}, time.Time{}
	g.fullSyncs = fullSyncs{count: next.info.FullSyncs, explained: next.info.FullSyncs}
	for _, n := range g.nodes {
		n.syncs = syncHistory{before: next.info.FullSyncs}
	}
	if c.ConfigEpoch > 0 {
		g.counters.Failovers++
	}
	g.out.Moves = append(g.out.Moves, Move{g.phase != idle, g.announced(old.Addr), g.announced(next.Addr)})
	if g.phase == idle {
		g.announceSwitch()
	}
}

// announceSwitch tells subscribers of the new primary, once.
func (g *Group) announceSwitch() {
	if g.eventPrimary == g.primary.Addr {
		return
	}
	g.emit("+switch-master", fmt.Sprintf("%s %s %s", g.name, g.hostAndPort(g.eventPrimary), g.hostAndPort(g.primary.Addr)))
	g.eventPrimary = g.primary.Addr
	for _, n := range g.nodes {
		if n != g.primary {
			g.emit("+slave", g.describe(n))
		}
	}
}

func (g *Group) observeEpoch(epoch uint64) bool {
	before := g.election.Epoch()
	plausible := g.election.Observe(epoch)
	if g.election.Epoch() > before {
		g.out.Save = true
		g.emit("+new-epoch", fmt.Sprint(epoch))
	}
	return plausible
}
