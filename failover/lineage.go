package failover

import (
	"slices"

	"github.com/picket-ha/picket/internal/protocol"
)

// This file keeps the tree of histories, by which package protocol compares
// what the nodes hold.

const (
	maxBranches = 32
	// unnamedHistory stands for the group's on servers that report no replication id.
	unnamedHistory = "unnamed"
)

// current is the id of the history that the record has decided on; empty if none is known.
func (t *Topology) current() string { return t.tree.Recorded.Current().ID }

// ours reports whether a history has a tie to one that was recorded.
func (t *Topology) ours(l Lineage) bool {
	if t.tree.Recorded.Index(l.ID) >= 0 || t.tree.Recorded.Index(l.Parent) >= 0 {
		return true
	}
	_, ours := t.tree.Standing(protocol.Position{History: l.ID})
	_, parentIsOurs := t.tree.Standing(protocol.Position{History: l.Parent})
	return ours || parentIsOurs
}

// nameHistory gives a server without replication ids a history all the same:
// the group's from when it is seen in the group, until it restarts.
func (t *Topology) nameHistory(n *Node, last Report) {
	r := &n.Report
	if r.Lineage.ID != "" {
		return
	}
	linked := r.LinkUp && t.Node(r.Upstream) != nil
	leads := n == t.primary && r.Primary && (t.runID == "" || t.runID == r.RunID)
	wasNamed := last.Lineage.ID == unnamedHistory && last.RunID == r.RunID
	if linked || leads || wasNamed {
		r.Lineage.ID = unnamedHistory
	}
}

// recordBranch remembers which history continues which, since a node itself
// remembers only one step back.
func (t *Topology) recordBranch(n *Node, last Report) {
	l := n.Report.Lineage
	if p := n.Report.Picket; p != nil {
		for _, h := range p.Branches {
			t.addBranch(h)
		}
	}
	if l.Parent == "" || t.tree.Recorded.Index(l.ID) >= 0 {
		return
	}
	// Two promotions between two reports hide the step in the middle. A full sync from
	// elsewhere would have left a stock replica without a parent; a Picket replica is told one.
	inGroup := n.Report.Primary || (t.Node(n.Report.Upstream) != nil && n.Report.Picket == nil)
	continuesLastReport := n.Report.RunID == last.RunID && l.Fork >= last.Offset && !last.NoPosition
	if !t.ours(l) && t.ours(last.Lineage) && inGroup && continuesLastReport {
		t.addBranch(protocol.History{ID: l.Parent, Parent: last.Lineage.ID, Fork: last.Offset})
	}
	t.addBranch(l.history())
}

func (t *Topology) addBranch(h protocol.History) {
	branches := t.tree.Branches
	if i := protocol.Chain(branches).Index(h.ID); i >= 0 {
		// A replica reports where it changed to the history, which may be before the fork.
		if branches[i].Parent == h.Parent {
			branches[i].Fork = max(branches[i].Fork, h.Fork)
		}
		return
	}
	t.tree.Branches = append(branches[max(len(branches)-maxBranches+1, 0):], h)
}

// observeHistory records the primary's history wherever that needs no verdict.
func (t *Topology) observeHistory(n *Node) {
	r := &n.Report
	switch {
	case r.Lineage.ID == "":
	case n == t.primary && r.Primary && !n.ReportedAt.Before(t.since):
		// Within one run, a primary's history changes only by an order, or when
		// Redis gets its first replica. A report that was on its way meanwhile must not undo that.
		beforeOrder := r.fenced() || (r.Picket != nil && r.Picket.Epoch < t.epoch && r.Offset == 0)
		sameRun := r.RunID == t.runID && !beforeOrder && !t.reportIsOutlived()
		// News of a promotion does not vouch for what the node has become in a later run.
		if t.historyExpected && t.current() != "" && t.Guarded() && n.hint.NodeID != "" && r.RunID != n.hint.RunID {
			t.historyExpected = false
		}
		nothingToCompare := t.current() == "" || t.historyExpected
		if sameRun || nothingToCompare || r.Lineage.ID == t.current() {
			t.acceptPrimary()
		}
	case r.Upstream == t.primary.Addr && !r.NoPosition:
		// Our last report of the primary may be from before it had a replica.
		p := &t.primary.Report
		isFirstReplica := t.current() == p.Lineage.ID && p.Offset == 0 && t.primary.hint.Held == 0 && r.LinkUp && r.Offset > 0
		hasSynced := r.LinkUp || r.LinkDownFor >= 0
		if isFirstReplica || (t.current() == "" && hasSynced) {
			t.recordHistory(r.Lineage)
		}
	}
}

// acceptPrimary makes the history that the primary reports the present one.
func (t *Topology) acceptPrimary() {
	p := t.primary
	t.recordHistory(p.Report.Lineage)
	if t.runID != p.Report.RunID {
		t.runID = p.Report.RunID
		t.revision++
	}
	t.seenAt, t.historyExpected = p.ReportedAt, false
}

// recordHistory extends the chain, with the branches that lead to l.
func (t *Topology) recordHistory(l Lineage) {
	if l.ID == t.current() {
		return
	}
	path := []protocol.History{l.history()}
	if known, ok := t.tree.Lookup(l.ID); ok && l.Parent == "" {
		path[0] = known // a node that took a full sync knows no parent
	}
	for len(path) < protocol.MaxChain/2 && t.tree.Recorded.Index(path[0].Parent) < 0 {
		parent, ok := t.tree.Lookup(path[0].Parent)
		if !ok {
			break
		}
		path = slices.Insert(path, 0, parent)
	}
	chain := t.tree.Recorded
	for _, h := range path {
		h.Epoch = t.epoch
		chain = chain.With(h)
	}
	t.setChain(chain)
}

// setChain keeps, of what each node was seen to hold, the part that the new history has.
func (t *Topology) setChain(chain protocol.Chain) {
	before := t.current()
	t.tree.Recorded, t.chainAt = chain, t.since
	for _, n := range t.nodes {
		if n.ReportedAt.After(t.chainAt) {
			t.chainAt = n.ReportedAt
		}
		n.hint.Held, _ = t.tree.Shared(protocol.Position{History: before, Offset: n.hint.Held}, t.current())
	}
	t.revision++
}
