package failover

import (
	"math"
	"slices"
)

const maxBranches = 32

// recordBranch remembers which history continues which, since a node itself
// remembers only one step back.
func (t *Topology) recordBranch(n *Node, last Report) {
	l := n.Report.Lineage
	if l.Parent == "" || l.ID == t.lineage.ID || t.branches[l.ID] == l {
		return
	}
	if len(t.branches) >= maxBranches {
		clear(t.branches)
	}
	if _, ours := t.descent(l); ours {
		t.branches[l.ID] = l
		return
	}
	// Two promotions between two reports hide the step in the middle. A full
	// sync from elsewhere would have left the node without a parent.
	_, wasOurs := t.descent(last.Lineage)
	inGroup := n.Report.Primary || t.Node(n.Report.Upstream) != nil
	continuesLastReport := n.Report.RunID == last.RunID && l.Fork >= last.Offset
	if wasOurs && inGroup && continuesLastReport {
		t.branches[l.Parent] = Lineage{ID: l.Parent, Parent: last.Lineage.ID, Fork: l.Fork}
		t.branches[l.ID] = l
	}
}

// descent places a history against the primary's.
type descent struct {
	// generation is 0 for the primary's history, -1 for the one before it or a
	// dead branch of that, and n for the nth promotion after it.
	generation int
	// shared is the last offset that it has in common with the primary's.
	shared int64
}

func (t *Topology) descent(l Lineage) (d descent, ours bool) {
	d.shared = math.MaxInt64
	// A node that took a full sync knows no parent, but another may have told us.
	if known, ok := t.branches[l.ID]; ok && l.Parent == "" {
		l = known
	}
	for l.ID != "" && d.generation <= maxBranches {
		switch l.ID {
		case t.lineage.ID:
			return d, true
		case t.lineage.Parent:
			return descent{-1, min(d.shared, t.lineage.Fork)}, true
		}
		d = descent{d.generation + 1, l.Fork}
		parent := l.Parent
		l = t.branches[parent]
		l.ID = parent
	}
	return descent{}, false
}

// historyIsGone reports whether the agreed primary has copied another node of
// the group, and no node at all is left with the agreed history. Waiting would
// then protect nothing.
func (t *Topology) historyIsGone() bool {
	r := &t.primary.Report
	source := t.Node(r.Upstream)
	followsOurNode := !r.Primary && r.LinkUp && source != nil && !source.Claimed
	copiedIt := followsOurNode && source.Report.Primary && source.Report.Lineage.ID == r.Lineage.ID
	if !copiedIt {
		return false
	}
	return t.allReported() && !slices.ContainsFunc(t.nodes, func(n *Node) bool {
		_, ours := t.descent(n.Report.Lineage)
		return ours
	})
}
