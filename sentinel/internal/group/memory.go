package group

import (
	"slices"
	"time"

	"github.com/picket-ha/picket/failover"
	"github.com/picket-ha/picket/internal/protocol"
	"github.com/picket-ha/picket/internal/view"
	"github.com/picket-ha/picket/sentinel/internal/wire"
)

// A group's record is its config, its failover.Memory and its voters. This file
// keeps the memory in step with the disk, the peers and the nodes' copies.

const (
	// hintPeriod is how often the nodes' positions are saved for their own sake.
	hintPeriod = time.Minute
	// copyDelay keeps the writing of the nodes' copies out of a failover's way.
	copyDelay = 100 * time.Millisecond
)

type recordState struct {
	savedRevision int
	savedHistory  string
	hintsSavedAt  time.Time
	// copyText is the record as the nodes are to keep it; empty once it is out of date.
	copyText  string
	successor string
}

func (g *Group) restoreMemory(d Durable) {
	g.topology.Merge(d.ConfigEpoch, d.Memory)
	g.topology.Learn(failover.Lineage(d.Lineage))
	if d.Lineage.ID == "" && d.ConfigEpoch > 0 {
		g.topology.Adopt(g.now, failover.Decision{Epoch: d.ConfigEpoch, Primary: d.Primary})
	}
	g.savedRevision, g.savedHistory = g.topology.Revision(), g.topology.Lineage().ID
	g.hintsSavedAt = g.now.Truncate(hintPeriod)
}

// sharesHistory reports whether a peer remembers the history that we take for the present one.
func (g *Group) sharesHistory(d *wire.Detail) bool {
	id := g.topology.Lineage().ID
	return d != nil && len(id) == protocol.IDLength && protocol.Chain(d.Memory.Chain).Index(id) >= 0
}

// mergeMemory takes in what a peer with our config remembers.
func (g *Group) mergeMemory(state wire.PeerState) {
	if state.Detail == nil {
		if state.Identity == "" { // the first release sends only this
			g.topology.Learn(failover.Lineage(state.Lineage))
		}
		return
	}
	g.merge(state.Detail.Memory)
}

func (g *Group) merge(m failover.Memory) {
	m.Hints = slices.Clone(m.Hints)
	// A primary that serves lists its replicas itself. Without one, a recovery must know whom to wait for.
	learnsNodes := !g.topology.Settled()
	for i, h := range m.Hints {
		if n := g.find(h.Addr); n != nil {
			m.Hints[i].Addr = n.Addr
		} else if learnsNodes && ((h.InSync && !g.resetting()) || (h.Member != "" && !g.hasForgotten(h.Addr))) {
			g.discover(h.Addr)
		}
	}
	g.topology.Merge(g.configEpoch, m)
}

// decodeCopy gives the zero value for a node that keeps none.
func (g *Group) decodeCopy(text string) protocol.Record {
	for _, n := range g.nodes {
		if n.info.Record == text {
			return n.copy
		}
	}
	record, _ := protocol.ParseRecord(text)
	return record
}

// learnFromCopy takes what a node's copy of the record knows and we do not.
// That is how a sentinel that has lost its files finds out.
func (g *Group) learnFromCopy(n *node) {
	c := n.copy
	if c.Primary == "" || !wire.ValidAddr(c.Primary) {
		return
	}
	own := protocol.Chain(g.topology.Chain())
	related := own.Related(c.Chain)
	firstSight := len(own) == 0 && n == g.primary
	renamed := firstSight && g.find(c.Primary) == n
	if (!firstSight && !related) || (c.Group != g.name && !renamed) {
		return // the node may have come from another group
	}
	config := wire.Config{ConfigEpoch: c.Epoch, Primary: c.Primary, Leader: c.Leader}
	if !g.observeEpoch(c.Epoch) {
		return
	}
	h := c.Chain.Current()
	config.Lineage = wire.Lineage{ID: h.ID, Parent: h.Parent, Fork: h.Fork}
	g.adoptIfNewer(config, nil)
	g.adoptVotersIfNewer(c.Voters) // never without the config, which the old voters decided
	if firstSight && !g.sharesConfig(config) && c.Epoch == g.configEpoch {
		g.adoptConfig(config, nil) // the monitor line names a replica
	}
	namesUnknownMember := !g.topology.Settled() && slices.ContainsFunc(c.Nodes, func(node protocol.RecordedNode) bool {
		return node.Member != "" && g.find(node.Addr) == nil
	})
	if g.sharesConfig(config) && (firstSight || c.Chain.Replaced(own.Current().ID) || namesUnknownMember) {
		m := failover.Memory{Chain: c.Chain, Began: c.Began}
		for _, node := range c.Nodes {
			m.Hints = append(m.Hints, failover.Hint{Addr: node.Addr, InSync: true, Member: node.Member})
		}
		g.merge(m)
	}
}

// saveAndCopyRecord ends a Step: it has the changes to the memory saved, and
// gives the nodes of a guarded group the record that they lack.
func (g *Group) saveAndCopyRecord() {
	if history := g.topology.Lineage().ID; history != g.savedHistory {
		g.savedHistory, g.primary.stale = history, true // its lease may start now
		g.saveBeforeSending()
		g.wakeAt(g.now)
	}
	// On one grid, the hints of all groups share a write.
	if period := g.now.Truncate(hintPeriod); g.topology.Revision() != g.savedRevision || !period.Equal(g.hintsSavedAt) {
		g.savedRevision, g.hintsSavedAt, g.out.Save = g.topology.Revision(), period, true
	}
	if g.out.Save {
		g.copyText = ""
	}
	if !g.topology.Guarded() || !g.topology.Decided() || g.savedHistory == "" || g.phase == promoting || !g.due(g.configAt.Add(copyDelay)) {
		return
	}
	for _, n := range g.nodes {
		p := n.Report.Picket
		if p == nil || p.Protocol < protocol.Version || n.Health != failover.Healthy || n.Report.Loading || n.Report.Stopping || n.ordered > 0 {
			continue
		}
		// Sending each version once keeps sentinels that word it differently from taking turns.
		text := g.encodedRecord()
		if text != n.info.Record && text != n.copySent && g.trusted(n) {
			n.copySent = text
			g.sendOrder(failover.Order{Node: n.Addr, Action: failover.StoreRecord, Record: text, Epoch: g.configEpoch, Step: failover.RepairStep})
		}
	}
}

func (g *Group) encodedRecord() string {
	if g.copyText == "" {
		m := g.topology.Memory()
		record := protocol.Record{Group: g.name, Epoch: g.configEpoch, Primary: g.primary.Addr, Leader: g.configLeader, Chain: m.Chain, Voters: g.voters, Began: m.Began}
		for _, h := range m.Hints {
			if h.InSync || h.Member != "" {
				record.Nodes = append(record.Nodes, protocol.RecordedNode{Addr: h.Addr, Member: h.Member})
			}
		}
		g.copyText = record.String()
	}
	return g.copyText
}

// restartFinding says what a restarted primary lacks. In maintenance, a group
// that was promised nothing takes the primary as the operator has left it.
func (g *Group) restartFinding() string {
	if g.keepsAnyRestart() {
		return ""
	}
	return g.topology.JudgeRestart(g.now).Finding
}

func (g *Group) keepsAnyRestart() bool {
	return g.maintenance.On && g.primary.Report.Primary && !g.topology.Guarded()
}

// settleRestart records the history of a restarted primary that is to be kept.
// The poll brings a majority's hints, so their knowledge is in the verdict. It
// takes no election, which would stall a Redis Sentinel that voted in it.
func (g *Group) settleRestart() {
	v := g.topology.JudgeRestart(g.now)
	if !v.Doubt {
		return
	}
	g.wakeAt(g.now.Add(eagerInfo))
	keep := v.Keep || g.keepsAnyRestart()
	needsElection := g.topology.Unfinished(g.configEpoch)
	// Peers that were all given new files may have gone on with it for long, on a record of their own.
	wentOn := func(p *peer) bool {
		return p.state.Lineage.ID != "" && p.state.Lineage.ID == g.primary.Report.Lineage.ID
	}
	agrees := func(p *peer) bool { return !p.state.Down && (keep || wentOn(p)) }
	if (!keep && !slices.ContainsFunc(g.peers, wentOn)) || needsElection || g.failoverInProgress() || !g.majorityConfirms(agrees) {
		return
	}
	g.topology.AcceptRestart()
	g.pollAt = time.Time{}
	if v.Unclean != "" {
		g.reportUnclean(g.primary.Addr, v.Unclean)
	}
}

func (g *Group) reportUnclean(primary, holdings string) {
	g.incident(view.ProblemUnclean, "", "%s leads with the best copy, but no node could show that it lost nothing: %s", primary, holdings)
}

// settleSuccessor starts a new record for the node that an edited monitor line
// names, once no recorded node has answered for down-after and a majority calls the primary down.
func (g *Group) settleSuccessor() {
	if g.successor == "" {
		return
	}
	if slices.ContainsFunc(g.nodes, func(n *node) bool { return n.reported() && g.trusted(n) }) {
		g.incident(view.ProblemMismatch, g.successor, "the monitor line names %s, but the recorded nodes still answer and are kept; "+
			"to move the group, use SENTINEL REMOVE and MONITOR", g.successor)
		g.successor, g.out.Save = "", true
		return
	}
	if g.phase != idle || !g.due(g.boot.Add(g.settings.DownAfter)) {
		return
	}
	// This sentinel alone may be cut off from them.
	if !g.majorityConfirms(func(p *peer) bool { return p.state.Down }) {
		g.wakeAt(g.now.Add(eagerInfo))
		return
	}
	old, epoch := slices.Clone(g.nodes), g.election.Epoch()+1
	g.observeEpoch(epoch)
	g.adoptConfig(wire.Config{ConfigEpoch: epoch, Primary: g.successor, Leader: g.self}, nil)
	for _, n := range old {
		if n != g.primary {
			g.removeNode(n)
		}
	}
}
