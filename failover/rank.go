package failover

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/picket-ha/picket/internal/invariant"
)

// outdatedAfter is how many down-afters a replica may have been cut off for,
// before the primary failed, and still lead. Redis uses the same figure.
const outdatedAfter = 10

// Candidate is a node's standing in a choice of primary.
type Candidate struct {
	Addr     string
	Priority int
	Offset   int64
	// Unfit says why the node may not lead; empty if it may.
	Unfit string

	node *Node
	// usable means that its data may be copied, even if it may not lead.
	usable bool
	// generation outranks Offset: a later generation of the lineage, or a later epoch.
	generation int64
	// pastFork breaks a tie: it is how far a node followed a dead branch past the
	// point where the primary's history left it.
	pastFork int64
}

func (c Candidate) compareData(o Candidate) int {
	return cmp.Or(cmp.Compare(c.generation, o.generation), cmp.Compare(c.Offset, o.Offset), cmp.Compare(c.pastFork, o.pastFork))
}

// lacks reports whether o holds writes that c does not. A primary lacks nothing
// of its own history: a replica is ahead of it only by having been read later.
func (c Candidate) lacks(o Candidate) bool {
	author := c.node.Report.Primary && c.node.Report.Lineage.ID == o.node.Report.Lineage.ID
	return !author && c.compareData(o) < 0
}

// Rank lists the nodes, best first: those that may lead by lowest priority,
// then most data, then run ID; then the others. The primary is listed only if
// it answers.
func (t *Topology) Rank() []Candidate {
	quorum := t.underQuorum()
	ranked := make([]Candidate, 0, len(t.nodes))
	for _, n := range t.nodes {
		if n == t.primary && !n.answers() {
			continue
		}
		c := Candidate{Addr: n.Addr, Priority: n.priority, Offset: n.Report.Offset, node: n}
		c.Unfit = t.unusable(n, quorum)
		if c.Unfit == "" {
			c.usable = true
			c.generation, c.Offset = t.position(n, quorum)
			if c.generation < 0 {
				c.pastFork = n.Report.Offset - c.Offset
			}
			c.Unfit = t.mayNotLead(n, quorum)
		}
		invariant.Check(c.usable || !fit(c), "a node whose data cannot be used may not lead")
		ranked = append(ranked, c)
	}
	slices.SortStableFunc(ranked, func(a, b Candidate) int {
		if (a.Unfit == "") != (b.Unfit == "") {
			return cmp.Compare(len(a.Unfit), len(b.Unfit))
		}
		return cmp.Or(
			cmp.Compare(a.Priority, b.Priority), b.compareData(a),
			strings.Compare(a.node.Report.RunID, b.node.Report.RunID))
	})
	return ranked
}

// unusable says why n's data is not to be trusted or cannot be read.
func (t *Topology) unusable(n *Node, quorum bool) string {
	r := &n.Report
	_, ours := t.descent(r.Lineage)
	switch {
	case n.Health == Down:
		return "is down"
	case !n.answers() || !n.reported():
		return "does not answer"
	case r.Loading:
		return "is loading its data"
	case t.Foreign(n):
		return "belongs to another group: its lineage is not this group's"
	case t.followsOutsider(n):
		return "follows " + r.Upstream + ", which is outside the group"
	case quorum && r.Picket == nil:
		return "is not a Picket node, which quorum durability needs"
	case quorum && !r.Picket.Intact:
		return "may have lost acknowledged writes in a restart, and has not caught up since"
	case quorum && t.sharesMembers(n):
		return ""
	case t.restart.finding != "" && n == t.primary:
		return t.restart.finding
	case t.restart.finding != "" && r.Lineage.ID == t.restart.lineage.ID:
		return "has already copied the restarted primary"
	case !ours:
		return "has never synced with this group: its lineage is unrelated"
	}
	return ""
}

func (t *Topology) mayNotLead(n *Node, quorum bool) string {
	switch {
	case n.priority == 0 && n != t.primary:
		return "has replica-priority 0"
	case n.Health == Ailing:
		return "answers PING with an error"
	case quorum:
		if p := n.Report.Picket; len(p.Members) > 0 && !slices.Contains(p.Members, p.NodeID) {
			return "is not yet a member of the durability quorum"
		}
		return "" // the quorum shows that nothing is missing, however old the link
	case n == t.primary:
		return ""
	case t.restart.finding != "" && t.allReported():
		return "" // the primary is back without the rest, so no better copy can turn up
	case n.regressed:
		return "is outdated: it restarted with less than it had"
	}
	if cutOff := t.lastSignOfPrimary().Sub(n.unlinkedAt); !n.unlinkedAt.IsZero() && cutOff > outdatedAfter*t.Config.DownAfter {
		return fmt.Sprintf("is outdated: its link was down for %s while the primary ran", cutOff.Round(100*time.Millisecond))
	}
	return ""
}

// lastSignOfPrimary falls back on the replicas for a sentinel that started
// after the primary failed.
func (t *Topology) lastSignOfPrimary() time.Time {
	last := t.seenAt
	for _, n := range t.nodes {
		if t.seenAt.IsZero() && n.unlinkedAt.After(last) {
			last = n.unlinkedAt
		}
	}
	return last
}

// position makes n's data comparable with the other nodes'.
func (t *Topology) position(n *Node, quorum bool) (generation, offset int64) {
	r := &n.Report
	if quorum {
		return int64(r.Picket.DataEpoch), r.Offset
	}
	d, _ := t.descent(r.Lineage)
	if d.generation > 0 && !t.supersedes(n, d) {
		d.generation = 0
	} else if d.generation > 0 {
		d.shared = r.Offset
	}
	return int64(d.generation), min(r.Offset, d.shared)
}

// supersedes decides between the primary's history and a branch of it, left by
// a leader that died or by a promotion by hand. The branch wins if it lacks
// nothing, or if a replica has joined it and so may have confirmed its writes.
func (t *Topology) supersedes(branch *Node, d descent) bool {
	lacks := false
	for _, n := range t.nodes {
		if n == branch || !n.answers() {
			continue
		}
		switch id := n.Report.Lineage.ID; {
		case id == branch.Report.Lineage.ID:
			return true
		case id == t.lineage.ID && n.Report.Offset > d.shared:
			lacks = true
		}
	}
	return !lacks
}

// mostAdvanced is the best-ranked of the candidates with the most data.
func mostAdvanced(ranked []Candidate, admit func(Candidate) bool) (best Candidate, ok bool) {
	for _, c := range ranked {
		if admit(c) && (!ok || c.compareData(best) > 0) {
			best, ok = c, true
		}
	}
	return best, ok
}

func usable(c Candidate) bool { return c.usable }
func fit(c Candidate) bool    { return c.Unfit == "" }

// noCandidate gives every node's reason.
func noCandidate(ranked []Candidate, primary string) error {
	var reasons []string
	for _, c := range ranked {
		if c.Addr != primary || c.Unfit != "" {
			reasons = append(reasons, c.Addr+" "+c.Unfit)
		}
	}
	if len(reasons) == 0 {
		return fmt.Errorf("%w: the group has no replica", ErrNoCandidate)
	}
	return fmt.Errorf("%w: %s", ErrNoCandidate, strings.Join(reasons, "; "))
}
