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

	priority    int       // as last reported while a replica
	ownRunID    string    // the run in which it was seen holding this group's data
	home        string    // the upstream that it was last seen replicating this group from
	homeSpelled string    // the same, as the node wrote it
	unlinkedAt  time.Time // when its link broke; zero while up, or if unknown
	regressed   bool      // restarted with less than it had, and has not resynced
	owed        bool      // not yet seen following the present primary
	repairedAt  time.Time
}

func (n *Node) answers() bool { return n.Health >= Ailing }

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
	// unborn is true while the primary has never had a replica; Redis
	// replaces its replication id when the first one arrives.
	unborn  bool
	restart restart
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
			n.owed = n != next && t.chainedTo(n) == nil
		}
		t.primary.unlinkedAt = t.seenAt
	}
	t.primary, t.since, t.unborn = next, now, false
	t.restart = restart{promoted: lineage.ID == ""}
	if lineage.ID != "" {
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
	t.noteBranch(n, last)
	if n == t.primary && r.Primary {
		t.observePrimary(now, last)
	} else if r.Upstream == t.primary.Addr && (r.LinkUp || t.lineage.ID == "" && r.LinkDownFor >= 0) {
		if t.lineage.ID == "" || t.unborn && r.Offset > 0 {
			t.lineage, t.unborn = r.Lineage, false
		}
	}
	if t.historyIsGone() {
		t.lineage = t.primary.Report.Lineage
	}
	t.judgeRestart(now)
	t.observeLink(now, n, last, lastAt)
}

func (t *Topology) observeLink(now time.Time, n *Node, last Report, lastAt time.Time) {
	r := &n.Report
	_, ours := t.descent(r.Lineage)
	if ours {
		n.ownRunID = r.RunID
	}
	if lastAt.IsZero() && ours {
		n.home, n.homeSpelled = r.Upstream, r.Spelled
	}
	switch {
	case r.LinkUp && ours:
		n.unlinkedAt, n.regressed = time.Time{}, false
		// While the primary is away, upstreams are a leader's scaffolding.
		if t.primary.Health == Healthy && t.primary.Report.Primary || t.Node(r.Upstream) == nil {
			n.home, n.homeSpelled = r.Upstream, r.Spelled
		}
		n.owed = n.owed && r.Upstream != t.primary.Addr && (t.Node(r.Upstream) != nil || r.Lineage.ID != t.lineage.ID)
	case n == t.primary && r.Primary:
		n.unlinkedAt, n.regressed, n.home = time.Time{}, false, ""
	case !n.unlinkedAt.IsZero():
	case !r.Primary && r.LinkDownFor >= 0:
		n.unlinkedAt = now.Add(-r.LinkDownFor)
	case !lastAt.IsZero():
		n.unlinkedAt = lastAt.Add(reportSlack)
	}
	if !lastAt.IsZero() && r.RunID != last.RunID && !r.LinkUp && r.Offset < last.Offset {
		n.regressed = true
	}
}

// allHeard reports whether every node answers, and has said what it holds since
// the primary was agreed.
func (t *Topology) allHeard() bool {
	return !slices.ContainsFunc(t.nodes, func(n *Node) bool {
		return !n.answers() || n.Report.Loading || !n.ReportedAt.After(t.since)
	})
}

// chainedTo is the replica that n deliberately follows, or nil.
func (t *Topology) chainedTo(n *Node) *Node {
	up := t.Node(n.home)
	if n.owed || up == nil || up == n || up == t.primary {
		return nil
	}
	return up
}

// Foreign reports whether n belongs to someone else, and must be left alone.
// A node that strayed while it ran is still ours.
func (t *Topology) Foreign(n *Node) bool {
	r := &n.Report
	if n == t.primary || n.ReportedAt.IsZero() {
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

// strayed reports whether n follows a node outside the group.
func (t *Topology) strayed(n *Node) bool {
	r := &n.Report
	return !r.Primary && t.Node(r.Upstream) == nil && r.Spelled != n.homeSpelled
}
