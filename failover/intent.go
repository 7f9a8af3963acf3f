package failover

import "time"

// A change within one run of a node is someone's doing. A change across a
// restart is an accident, such as a config that was never rewritten.

// deliberateGrace is how long such a change is left alone, as in Redis. It is
// the time in which to take a node out of the group with SENTINEL RESET.
const deliberateGrace = 8 * time.Second

func (t *Topology) observeIntent(now time.Time, n *Node, last Report, lastAt time.Time) {
	r := &n.Report
	inPlace := r.Upstream == t.primary.Addr
	if n == t.primary {
		inPlace = r.Primary
	}
	fenced := r.Upstream == n.Addr || r.fenced()
	changed := r.Primary != last.Primary || r.Upstream != last.Upstream
	lastRunID := last.RunID
	if lastAt.IsZero() {
		lastRunID = n.hint.RunID // we were not there to see how it came about
	}
	switch {
	case inPlace || fenced:
		n.deliberateAt = time.Time{}
	case lastRunID == "" && !(n.hint.judged() && n.hint.InSync): // nothing says where it belongs
	case r.RunID != lastRunID || last.Loading:
		n.deliberateAt = time.Time{}
		n.needsRepoint = n.needsRepoint || (t.Node(r.Upstream) != nil && r.Upstream != n.hint.Upstream)
	case lastAt.IsZero():
		if n.hint.InSync && (r.Primary || r.Upstream != n.hint.Upstream) {
			n.deliberateAt = now
		}
	case changed && !n.needsRepoint:
		n.deliberateAt = now
	}
}

// Deliberate reports whether a node was taken from its place while it ran.
func (n *Node) Deliberate() bool { return !n.deliberateAt.IsZero() }

// Detached reports whether someone has taken a replica out of the group.
func (t *Topology) Detached(n *Node) bool {
	return n != t.primary && n.Deliberate() && (n.Report.Primary || t.followsOutsider(n))
}
