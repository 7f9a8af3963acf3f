package group

import (
	"time"

	"github.com/picket-ha/picket/failover"
)

const (
	// loopingSyncs is how many full syncs one replica may start without getting a link that lasts.
	loopingSyncs = 3
	lastingLink  = time.Minute
)

// syncHistory is one replica's part in the primary's full syncs.
type syncHistory struct {
	// before is the primary's count when the replica last had a link in two reports running.
	before int64
	// brief counts its syncs that have ended in such a link, since it had one that lasted.
	brief   int64
	newLink bool
}

// fullSyncs follows the primary's count of full syncs, to find a replica that
// keeps failing them. The primary lists such a replica only during each try.
type fullSyncs struct {
	count  int64
	roseAt time.Time
	// explained is the count when every sync so far was accounted for, and
	// explaining asks for it to be taken again.
	explained  int64
	explaining bool
}

func (g *Group) countFullSyncs(n *node, linkCameUp bool) {
	s := &g.fullSyncs
	if n == g.primary {
		if n.info.FullSyncs > s.count && !s.explaining {
			s.roseAt = g.now
		}
		s.count = n.info.FullSyncs
		if s.explaining || !g.syncsUnexplained() {
			s.explained, s.explaining = s.count, false
		}
	} else if linkCameUp {
		s.explaining, g.primary.stale = true, true
	}
	// In a loop, the link is up for a while after each snapshot. That is no recovery.
	h := &n.syncs
	if n.Report.LinkUp && !linkCameUp {
		if g.now.Sub(n.changedAt) >= lastingLink {
			h.brief = 0
		} else if h.newLink && s.count > h.before {
			h.brief++
		}
		h.before = s.count
	}
	h.newLink = linkCameUp
}

// syncsUnexplained reports whether a full sync began lately, and gave no replica a link.
func (g *Group) syncsUnexplained() bool {
	return g.fullSyncs.count != g.fullSyncs.explained && g.now.Sub(g.fullSyncs.roseAt) < eagerFor
}

// loopsInResync shares the primary's full syncs out among the replicas without a link.
func (g *Group) loopsInResync(n *node) bool {
	unlinked := func(n *node) bool { return n.Report.Upstream == g.primary.Addr && !n.Report.LinkUp }
	if !unlinked(n) || g.primary.Health != failover.Healthy {
		return false
	}
	var others int64
	for _, other := range g.nodes {
		if other != n && other != g.primary && (unlinked(other) || other.changedAt.After(n.changedAt)) {
			others++
		}
	}
	begun := g.fullSyncs.count - n.syncs.before - others
	return begun > 0 && begun+n.syncs.brief >= loopingSyncs
}
