package failover

import (
	"slices"
	"strings"
	"time"

	"github.com/picket-ha/picket/internal/protocol"
)

const (
	defaultPriority = 100
	// reportSlack is the longest time between two reports of a healthy node.
	reportSlack = 2 * time.Second
)

// Config holds a group's settings.
type Config struct {
	DownAfter time.Duration
	// Timeout is failover-timeout.
	Timeout           time.Duration
	ParallelSyncs     int
	RestartProtection bool
	QuorumDurability  bool
	// ConfirmRestarts leaves it to the caller to accept a restarted primary, with
	// [Topology.AcceptRestart]. Otherwise Observe does, once the verdict allows.
	ConfirmRestarts bool
}

// Health is how a node answers its probes.
type Health int

// The healths, from worst to best.
const (
	Down    Health = iota // silent for down-after, or never reached
	Flaky                 // not down, but its last probe got no reply
	Ailing                // answers, but with an error such as MISCONF
	Healthy               // answers PING
)

// Node is one data node of a group.
type Node struct {
	Addr string
	// Health and Claimed are the caller's to set. Claimed means that the node
	// is known to serve another group.
	Health  Health
	Claimed bool
	// Report is the latest, read at ReportedAt; zero if there has been none.
	Report     Report
	ReportedAt time.Time

	priority     int       // as last reported while a replica
	ownRunID     string    // the run in which it was seen holding this group's data
	lastUpstream string    // the upstream that it was last seen replicating this group from
	lastSpelled  string    // the same, as the node wrote it
	unlinkedAt   time.Time // when its link broke; zero while up, or if unknown
	linkedAt     time.Time // when its present link was first seen up; zero while down
	needsRepoint bool      // not yet seen following the present primary
	repairedAt   time.Time
	runSeenAt    time.Time     // when this run was first seen with its data loaded
	answersSince time.Time     // since when its reports have come without a gap
	servingSince time.Time     // since when this run has had its data loaded
	deliberateAt time.Time     // when it was given another role or upstream while it ran; see observeIntent
	missed       time.Duration // how long the primary has run since this node was last linked
	hint         Hint
}

func (n *Node) answers() bool  { return n.Health >= Ailing }
func (n *Node) reported() bool { return !n.ReportedAt.IsZero() }

// Topology is a group's nodes and the agreed primary among them.
type Topology struct {
	// Config may be replaced at any time.
	Config Config

	nodes   []*Node // sorted by Addr
	primary *Node
	since   time.Time // when the primary was agreed
	seenAt  time.Time // when the primary last reported as such

	epoch uint64 // in which the primary was agreed
	tree  protocol.Tree
	// chainAt is the latest time that had been passed in when the chain last changed.
	chainAt time.Time
	// runID is the run of the primary that writes the present history; empty if not known.
	runID string
	began int64 // see Memory.Began
	// historyExpected means that a leader made a new history, and the news came without it.
	historyExpected bool
	// revision counts the changes to the Memory, apart from how far nodes have come.
	revision int
}

// NewTopology returns a topology of one node. lineage is as last stored, or zero.
func NewTopology(cfg Config, primary string, lineage Lineage) *Topology {
	t := &Topology{Config: cfg}
	t.primary = t.Add(primary)
	t.Learn(lineage)
	return t
}

// Primary is the agreed primary.
func (t *Topology) Primary() *Node { return t.primary }

// Lineage is the history that the agreed primary writes.
func (t *Topology) Lineage() Lineage {
	h := t.tree.Recorded.Current()
	return Lineage{h.ID, h.Parent, h.Fork}
}

// Decided reports whether Lineage is that of the agreed primary, and not of the one before.
func (t *Topology) Decided() bool { return !t.historyExpected }

// Node is nil for an unknown address.
func (t *Topology) Node(addr string) *Node {
	if i, ok := t.search(addr); ok {
		return t.nodes[i]
	}
	return nil
}

func (t *Topology) search(addr string) (int, bool) {
	return slices.BinarySearchFunc(t.nodes, addr, func(n *Node, addr string) int {
		return strings.Compare(n.Addr, addr)
	})
}

// Add returns the node at addr, which it adds if need be.
func (t *Topology) Add(addr string) *Node {
	i, ok := t.search(addr)
	if !ok {
		t.nodes = slices.Insert(t.nodes, i, &Node{Addr: addr, priority: defaultPriority})
	}
	return t.nodes[i]
}

// Remove forgets a node other than the primary.
func (t *Topology) Remove(addr string) {
	if i, ok := t.search(addr); ok && t.nodes[i] != t.primary {
		t.nodes = slices.Delete(t.nodes, i, i+1)
		t.revision++
	}
}

// Decision is what a leader decided.
type Decision struct {
	Epoch   uint64
	Primary string
	// Lineage is the new primary's, or zero if the news came without it.
	Lineage Lineage
	// Own is true at the leader, which has just read every node that answers.
	Own bool
}

// Adopt makes a decision the agreed one.
func (t *Topology) Adopt(now time.Time, d Decision) {
	old, next := t.primary, t.Add(d.Primary)
	if next != old {
		for _, n := range t.nodes {
			n.needsRepoint, n.deliberateAt = n != next && t.chainedTo(n) == nil, time.Time{}
		}
		old.unlinkedAt = t.seenAt
	}
	t.primary, t.since, t.epoch, t.runID = next, now, d.Epoch, ""
	t.historyExpected = d.Lineage.ID == ""
	if !t.historyExpected {
		t.recordHistory(d.Lineage)
	}
	if next.Report.Primary && next.Report.Lineage.ID == d.Lineage.ID {
		t.runID = next.Report.RunID
	}
	next.deliberateAt = time.Time{}
	t.openEpoch(old, d.Own)
}

// SetPrimary records what a leader decided.
//
// Deprecated: use [Topology.Adopt], which also takes the epoch.
func (t *Topology) SetPrimary(now time.Time, addr string, lineage Lineage) {
	t.Adopt(now, Decision{Epoch: t.epoch + 1, Primary: addr, Lineage: lineage})
}

// Learn takes a peer's word for the lineage, if none is known first-hand.
func (t *Topology) Learn(lineage Lineage) {
	if t.current() == "" && lineage.ID != "" {
		t.recordHistory(lineage)
	}
}

// Observe records a node's report.
func (t *Topology) Observe(now time.Time, n *Node, r Report) {
	last, lastAt := n.Report, n.ReportedAt
	n.Report, n.ReportedAt = r, now
	if r.Loading {
		return
	}
	first := n.runSeenAt.IsZero()
	if !r.Primary {
		n.priority = r.Priority
	}
	if lastAt.IsZero() || last.Loading || r.RunID != last.RunID {
		n.runSeenAt, n.servingSince = now, now.Add(-r.Uptime)
		if last.Loading {
			n.servingSince = now
		}
	}
	if now.Sub(lastAt) > 2*reportSlack+t.Config.DownAfter {
		n.answersSince = now
	}
	t.nameHistory(n, last)
	t.recordBranch(n, last)
	knewNothing := t.current() == ""
	t.observeHistory(n)
	if knewNothing && t.current() != "" {
		t.began = now.UnixMilli()
	}
	t.observeIntent(now, n, last, lastAt)
	if !r.LinkUp {
		n.linkedAt = time.Time{}
	} else if !last.LinkUp || r.Upstream != last.Upstream || r.RunID != last.RunID {
		n.linkedAt = now
	}
	t.observeLink(now, n, lastAt, first)
	t.updateHints(now, n, lastAt)
	if !t.Config.ConfirmRestarts && t.JudgeRestart(now).Keep {
		t.AcceptRestart()
	}
}

func (t *Topology) observeLink(now time.Time, n *Node, lastAt time.Time, first bool) {
	r := &n.Report
	ours := t.ours(r.Lineage)
	if ours {
		n.ownRunID = r.RunID
	}
	// Of a node that was in sync, the upstream may be one that has since moved, or a name for ours.
	if first && (ours || n.hint.InSync) && !n.needsRepoint {
		n.lastUpstream, n.lastSpelled = r.Upstream, r.Spelled
	}
	switch {
	case r.LinkUp && ours:
		n.unlinkedAt = time.Time{}
		// While the primary is away, upstreams are a leader's scaffolding.
		primaryIsUp := t.primary.Health == Healthy && t.primary.Report.Primary
		unknownUpstream := t.Node(r.Upstream) == nil
		accident := n.needsRepoint && n.deliberateAt.IsZero() && !unknownUpstream && r.Upstream != t.primary.Addr
		repointed := n.needsRepoint && r.Upstream == t.primary.Addr
		if (primaryIsUp || unknownUpstream || repointed) && !accident {
			n.lastUpstream, n.lastSpelled = r.Upstream, r.Spelled
		}
		followsByOtherAddr := unknownUpstream && r.Lineage.ID == t.current() // as through NAT
		if r.Upstream == t.primary.Addr || followsByOtherAddr {
			n.needsRepoint = false
		}
	case n == t.primary && r.Primary:
		n.unlinkedAt, n.lastUpstream = time.Time{}, ""
	case !n.unlinkedAt.IsZero():
	case !r.Primary && r.LinkDownFor >= 0:
		n.unlinkedAt = now.Add(-r.LinkDownFor)
	case !lastAt.IsZero():
		n.unlinkedAt = lastAt.Add(reportSlack)
	}
}

// chainedTo is the replica that n deliberately follows, or nil.
func (t *Topology) chainedTo(n *Node) *Node {
	up := t.Node(n.lastUpstream)
	if n.needsRepoint || up == nil || up == n || up == t.primary {
		return nil
	}
	return up
}

// Foreign reports whether n belongs to someone else, and must be left alone.
// A node that strayed while it ran is still ours.
func (t *Topology) Foreign(n *Node) bool {
	r := &n.Report
	if n == t.primary || !n.reported() {
		return false
	}
	if t.ours(r.Lineage) {
		return false
	}
	if n.Claimed || r.RunID == n.ownRunID {
		return n.Claimed
	}
	if !r.Primary {
		awaitsItsUpstream := n.hint.InSync && r.NoPosition && !r.LinkUp && r.Spelled == n.lastSpelled
		// Its config may name a node that is long gone, and nothing shows that its data is another's.
		orphan := (r.Keys == 0 || r.NoPosition) && !r.LinkUp && r.LinkDownFor < 0 && n.ReportedAt.Sub(n.runSeenAt) > t.Config.Timeout
		return t.Node(r.Upstream) == nil && t.current() != "" && !awaitsItsUpstream && !orphan
	}
	return len(r.Replicas) > 0 && !slices.ContainsFunc(r.Replicas, func(addr string) bool { return t.Node(addr) != nil })
}

// followsOutsider reports whether n follows a node outside the group.
func (t *Topology) followsOutsider(n *Node) bool {
	r := &n.Report
	return !r.Primary && t.Node(r.Upstream) == nil && r.Spelled != n.lastSpelled
}
