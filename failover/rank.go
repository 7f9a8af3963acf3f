package failover

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/picket-ha/picket/internal/protocol"
)

// copyKind says how much can be told of a node's data.
type copyKind int

const (
	blank   copyKind = iota // it has no keys, and no position
	unknown                 // it has keys, but no position, as after an append-only file
	known
)

// Candidate is a node's standing in a choice of primary.
type Candidate struct {
	Addr     string
	Priority int
	Offset   int64
	// Unfit says why the node may not lead; empty if it may.
	Unfit string

	node      *Node
	runID     string
	reachable bool
	// answered means that the node has said what it holds, if only that it holds nothing of ours.
	answered bool
	// usable means that its data may be copied, even if it may not lead.
	usable bool
	kind   copyKind
	// trusted means that it can vouch for the group: it is in sync and has lost
	// nothing or, under a quorum, it is intact. Otherwise doubt says why not.
	trusted bool
	doubt   string
	// class outranks standing. An unknown copy is placed in the class of the known by its hints.
	class    copyKind
	standing protocol.Standing
}

func (c Candidate) compareData(o Candidate) int {
	order := cmp.Or(cmp.Compare(c.class, o.class), c.standing.Compare(o.standing))
	if order == 0 && c.kind == unknown && o.kind == unknown {
		return cmp.Compare(c.node.Report.Keys, o.node.Report.Keys)
	}
	return order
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
func (t *Topology) Rank() []Candidate { return t.assess(Unplanned, nil).ranked }

func sortCandidates(ranked []Candidate) {
	slices.SortStableFunc(ranked, func(a, b Candidate) int {
		if fit(a) != fit(b) {
			return cmp.Compare(len(a.Unfit), len(b.Unfit))
		}
		return cmp.Or(
			cmp.Compare(a.Priority, b.Priority), b.compareData(a),
			strings.Compare(a.node.Report.RunID, b.node.Report.RunID))
	})
}

// examine says what one node holds, and how far that can be believed.
func (t *Topology) examine(n *Node, quorum bool, failed error) Candidate {
	r := &n.Report
	c := Candidate{Addr: n.Addr, Priority: n.priority, Offset: r.Offset, node: n, runID: r.RunID, reachable: n.answers()}
	switch {
	case n.Health == Down:
		c.Unfit = "is down"
	case !n.answers() || !n.reported():
		c.Unfit = "does not answer"
	case r.Loading:
		c.Unfit = "is loading its data"
	case t.Foreign(n):
		c.answered, c.Unfit = true, "belongs to another group: its lineage is not this group's"
	case quorum && r.Picket == nil:
		c.answered, c.Unfit = true, "is not a Picket node, which quorum durability needs"
	case failed != nil:
		c.Unfit = fmt.Sprintf("failed an order: %v", failed)
	case t.hasLeft(n):
		c.answered, c.Unfit = true, "follows "+r.Upstream+", which is outside the group"
	default:
		c.answered = true
		t.place(&c, quorum)
	}
	return c
}

// hasLeft reports whether n follows an outsider, and its data is not to be taken
// back. The present history is, if it was promised or n went by accident.
func (t *Topology) hasLeft(n *Node) bool {
	takenBack := n.Report.Lineage.ID == t.current() && (t.Guarded() || !n.Deliberate())
	return t.followsOutsider(n) && !takenBack
}

func (t *Topology) place(c *Candidate, quorum bool) {
	n, r := c.node, &c.node.Report
	standing, related := t.tree.Standing(r.position())
	if quorum {
		// Each epoch has one history, so the epoch of the data places it.
		related = related || (r.Offset > 0 && (r.Picket.DataEpoch > 0 || t.sharesMembers(n)))
		standing = protocol.Standing{Held: int64(r.Picket.DataEpoch), Recorded: 1, Offset: t.offsetInEpoch(r, standing)}
	} else if related && standing.Held >= 0 && t.tree.Recorded.Replaced(r.Lineage.ID) {
		c.Offset = standing.Held
	}
	switch {
	case related && !r.NoPosition:
		c.kind, c.standing = known, standing
		c.doubt = t.doubt(n, standing.Held, quorum)
	case !t.wasOurs(n, quorum):
		c.Unfit = "has never synced with this group: its lineage is unrelated"
		return
	case r.Keys == 0 || t.holdsOnlyNewWrites(n):
		c.kind, c.doubt = blank, "has lost its data"
	default:
		c.kind, c.doubt = unknown, "has data, but no position by which to compare it"
	}
	c.usable, c.trusted, c.class = true, c.doubt == "", c.kind
}

// offsetInEpoch leaves out what a primary that lost its state file has added
// since. It keeps the epoch of its data, but no majority has seen that branch.
func (t *Topology) offsetInEpoch(r *Report, standing protocol.Standing) int64 {
	onOwnBranch := len(r.Picket.Members) == 0 && r.Picket.DataEpoch <= t.epoch && r.Lineage.Parent != "" && t.tree.Recorded.Index(r.Lineage.ID) < 0
	switch {
	case !onOwnBranch:
		return r.Offset
	case standing.Recorded > 0:
		return standing.Inherited
	}
	return min(r.Offset, r.Lineage.Fork)
}

// wasOurs reports whether a node without a position may still hold the group's data.
func (t *Topology) wasOurs(n *Node, quorum bool) bool {
	unseenReplica := !n.hint.judged() && n.Report.Keys > 0 && (n.Report.Upstream == t.primary.Addr || n.Report.Upstream == n.Addr)
	member := quorum && t.mayBeMember(n)
	return n == t.primary || n.hint.InSync || n.hint.Held > 0 || unseenReplica || member
}

// holdsOnlyNewWrites reports whether n is, or has copied, a primary that came
// back with nothing. Clients may have written to it before we first saw it.
func (t *Topology) holdsOnlyNewWrites(n *Node) bool {
	p := &t.primary.Report
	return t.restarted() && p.StartedEmpty && n.Report.Lineage.ID == p.Lineage.ID
}

// doubt says why a node with a position cannot vouch for the group; empty if it can.
func (t *Topology) doubt(n *Node, held int64, quorum bool) string {
	r := &n.Report
	if p := r.Picket; p != nil && !p.Intact && (quorum || p.Leased) {
		return "may have lost acknowledged writes in a restart, and has not caught up since"
	}
	had := n.hint.Held
	if n == t.primary {
		had = t.mostHeld() // it wrote whatever any node has had
	}
	unchanged := r.Lineage.ID == t.current() && (r.RunID == n.hint.RunID || r.RunID == t.runID)
	cutOff := t.lastSignOfPrimary().Sub(n.unlinkedAt)
	switch {
	case quorum && !t.isMember(n):
		return "is not yet a member of the durability quorum"
	case quorum: // the quorum shows that nothing is missing, however old the link
		return ""
	case max(held, 0) < had && !unchanged:
		return "is outdated: it restarted with less than it had"
	case n == t.primary:
		return ""
	case !n.unlinkedAt.IsZero() && cutOff > outdatedAfter*t.Config.DownAfter:
		return fmt.Sprintf("is outdated: its link was down for %s while the primary ran", cutOff.Round(100*time.Millisecond))
	case !n.inSync():
		return "is outdated: it has not been in sync with the present primary"
	}
	return ""
}

func (t *Topology) mostHeld() (most int64) {
	for _, n := range t.nodes {
		most = max(most, n.hint.Held)
	}
	return most
}

// barred says why a node may not lead, whatever it holds.
func (t *Topology) barred(n *Node) string {
	switch {
	case n.priority == 0 && n != t.primary:
		return "has replica-priority 0"
	case n.Health == Ailing:
		return "answers PING with an error"
	case n.Report.Stopping:
		return "is shutting down"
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

// mostAdvanced is the best-ranked of the candidates with the most data.
func mostAdvanced(ranked []Candidate, admit func(Candidate) bool) (best Candidate, ok bool) {
	for _, c := range ranked {
		if admit(c) && (!ok || c.compareData(best) > 0) {
			best, ok = c, true
		}
	}
	return best, ok
}

func usable(c Candidate) bool  { return c.usable }
func trusted(c Candidate) bool { return c.trusted }
func fit(c Candidate) bool     { return c.Unfit == "" }

// noCandidate gives every node's reason.
func noCandidate(ranked []Candidate) error {
	var reasons []string
	for _, c := range ranked {
		if !fit(c) {
			reasons = append(reasons, c.Addr+" "+c.Unfit)
		}
	}
	if len(reasons) == 0 {
		return fmt.Errorf("%w: the group has no replica", ErrNoCandidate)
	}
	return fmt.Errorf("%w: %s", ErrNoCandidate, strings.Join(reasons, "; "))
}
