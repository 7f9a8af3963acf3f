package failover

import (
	"slices"
	"strings"
	"time"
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
	regressed    bool      // restarted with less than it had, and has not resynced
	needsRepoint bool      // not yet seen following the present primary
	repairedAt   time.Time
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

	lineage  Lineage
	branches map[string]Lineage
	// neverHadReplica is true while the primary has never had a replica; Redis
	// replaces its replication id when the first one arrives.
	neverHadReplica bool
	restart         restart
}

// NewTopology returns a topology of one node. lineage is as last stored, or zero.
func NewTopology(cfg Config, primary string, lineage Lineage) *Topology {
	t := &Topology{Config: cfg, lineage: lineage, branches: make(map[string]Lineage)}
	t.primary = t.Add(primary)
	return t
}

// Primary is the agreed primary.
func (t *Topology) Primary() *Node { return t.primary }

// Lineage is the history that the agreed primary writes.
func (t *Topology) Lineage() Lineage { return t.lineage }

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
	}
}

// SetPrimary records what a leader decided. lineage is the new primary's, or
// zero if the news came without it.
func (t *Topology) SetPrimary(now time.Time, addr string, lineage Lineage) {
	next := t.Add(addr)
	if next != t.primary {
		for _, n := range t.nodes {
			n.needsRepoint = n != next && t.chainedTo(n) == nil
		}
		t.primary.unlinkedAt = t.seenAt
	}
	t.primary, t.since, t.neverHadReplica = next, now, false
	if lineage.ID == "" {
		t.restart.enter(historyExpected)
	} else {
		t.restart.enter(historyAccepted)
		t.lineage = lineage
	}
}

// Learn takes a peer's word for the lineage, if none is known first-hand.
func (t *Topology) Learn(lineage Lineage) {
	if t.lineage.ID == "" {
		t.lineage = lineage
	}
}

// Observe records a node's report.
func (t *Topology) Observe(now time.Time, n *Node, r Report) {
	last, lastAt := n.Report, n.ReportedAt
	n.Report, n.ReportedAt = r, now
	if r.Loading {
		return
	}
	if !r.Primary {
		n.priority = r.Priority
	}
	t.recordBranch(n, last)
	if n == t.primary && r.Primary {
		t.observePrimary(now, last)
	} else if t.revealsLineage(&r) {
		t.lineage, t.neverHadReplica = r.Lineage, false
	}
	if t.historyIsGone() {
		t.lineage = t.primary.Report.Lineage
	}
	t.checkRestartedPrimary(now)
	t.observeLink(now, n, last, lastAt)
}

// revealsLineage reports whether a replica knows the primary's history better than we do.
func (t *Topology) revealsLineage(r *Report) bool {
	if r.Upstream != t.primary.Addr {
		return false
	}
	if t.lineage.ID == "" {
		hasSynced := r.LinkUp || r.LinkDownFor >= 0
		return hasSynced
	}
	isFirstReplica := t.neverHadReplica && r.LinkUp && r.Offset > 0
	return isFirstReplica
}

func (t *Topology) observeLink(now time.Time, n *Node, last Report, lastAt time.Time) {
	r := &n.Report
	_, ours := t.descent(r.Lineage)
	if ours {
		n.ownRunID = r.RunID
	}
	if lastAt.IsZero() && ours {
		n.lastUpstream, n.lastSpelled = r.Upstream, r.Spelled
	}
	switch {
	case r.LinkUp && ours:
		n.unlinkedAt, n.regressed = time.Time{}, false
		// While the primary is away, upstreams are a leader's scaffolding.
		primaryIsUp := t.primary.Health == Healthy && t.primary.Report.Primary
		unknownUpstream := t.Node(r.Upstream) == nil
		if primaryIsUp || unknownUpstream {
			n.lastUpstream, n.lastSpelled = r.Upstream, r.Spelled
		}
		followsByOtherAddr := unknownUpstream && r.Lineage.ID == t.lineage.ID // as through NAT
		if r.Upstream == t.primary.Addr || followsByOtherAddr {
			n.needsRepoint = false
		}
	case n == t.primary && r.Primary:
		n.unlinkedAt, n.regressed, n.lastUpstream = time.Time{}, false, ""
	case !n.unlinkedAt.IsZero():
	case !r.Primary && r.LinkDownFor >= 0:
		n.unlinkedAt = now.Add(-r.LinkDownFor)
	case !lastAt.IsZero():
		n.unlinkedAt = lastAt.Add(reportSlack)
	}
	restarted := !lastAt.IsZero() && r.RunID != last.RunID
	if restarted && !r.LinkUp && r.Offset < last.Offset {
		n.regressed = true
	}
}

// allReported reports whether every node answers, and has said what it holds since
// the primary was agreed.
func (t *Topology) allReported() bool {
	return !slices.ContainsFunc(t.nodes, func(n *Node) bool {
		return !n.answers() || n.Report.Loading || !n.ReportedAt.After(t.since)
	})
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
	if _, ours := t.descent(r.Lineage); ours {
		return false
	}
	if n.Claimed || r.RunID == n.ownRunID {
		return n.Claimed
	}
	if !r.Primary {
		return t.Node(r.Upstream) == nil && t.lineage.ID != ""
	}
	return len(r.Replicas) > 0 && !slices.ContainsFunc(r.Replicas, func(addr string) bool { return t.Node(addr) != nil })
}

// followsOutsider reports whether n follows a node outside the group.
func (t *Topology) followsOutsider(n *Node) bool {
	r := &n.Report
	return !r.Primary && t.Node(r.Upstream) == nil && r.Spelled != n.lastSpelled
}
