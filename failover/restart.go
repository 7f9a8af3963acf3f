package failover

import (
	"fmt"
	"slices"
	"time"
)

// firstContact is how long a sentinel that has just started gets to reach the
// nodes, before it finds against a restarted primary for their absence.
const firstContact = 500 * time.Millisecond

// Verdict is what to make of a primary that restarted with another history.
type Verdict struct {
	// Doubt holds until its history is recorded. Meanwhile it must get no lease.
	Doubt bool
	// Finding says what it lacks, or may lack; it then counts as down.
	Finding string
	// Keep means that no better copy is to be had. Unclean is set with it if that
	// could not be shown, and says which nodes hold what.
	Keep    bool
	Unclean string
}

// restarted reports whether the primary is in a run that the record does not vouch for.
func (t *Topology) restarted() bool {
	r := &t.primary.Report
	comparable := t.current() != "" && !t.historyExpected && !t.primary.ReportedAt.Before(t.since)
	otherHistory := r.Lineage.ID != t.current() || r.NoPosition
	return comparable && t.primary.reported() && !r.Loading && r.RunID != t.runID && otherHistory
}

// reportIsOutlived reports whether the record has gone on since the primary's
// report was made. Keeping the history in that report would set the record back.
func (t *Topology) reportIsOutlived() bool {
	p := t.primary
	mayBeOlder := p.ReportedAt.Sub(t.chainAt) < reportSlack
	return p.Report.Primary && mayBeOlder && t.tree.Recorded.Replaced(p.Report.Lineage.ID)
}

// InDoubt is the Doubt of [Topology.JudgeRestart], without the cost of the verdict.
func (t *Topology) InDoubt() bool { return t.restarted() }

// JudgeRestart runs the procedure that picks a primary, on a primary that has restarted.
func (t *Topology) JudgeRestart(now time.Time) Verdict {
	if !t.restarted() {
		return Verdict{}
	}
	p := t.primary
	if !p.answers() || t.reportIsOutlived() {
		return Verdict{Doubt: true}
	}
	a := t.assess(Recovery, nil)
	own := a.ranked[slices.IndexFunc(a.ranked, func(c Candidate) bool { return c.node == p })]
	if p.Report.Primary && (!t.Config.RestartProtection || t.servedForLong(now, own, a.ranked)) {
		return Verdict{Doubt: true, Keep: true}
	}
	since := now.Sub(p.runSeenAt)
	var unread, unreached bool
	for _, n := range t.nodes {
		stale := n.answers() && n.ReportedAt.Before(p.runSeenAt) && since < t.Config.DownAfter+reportSlack
		unread = unread || stale
		// One that is loading may turn out to hold the only copy.
		loading := n.answers() && n.Report.Loading && !own.trusted
		unreached = unreached || loading || (!n.reported() && n.inSync() && since < t.Config.DownAfter)
	}
	winner, err := t.choose(a, Recovery, "")
	best, _ := mostAdvanced(a.ranked, usable)
	switch {
	case err == nil && winner.node == p && p.Report.Primary && !own.lacks(best):
		return Verdict{Doubt: true, Keep: !unread && !unreached, Unclean: a.unclean}
	case own.usable && own.lacks(best) && (best.kind == known || !unread):
		return Verdict{Doubt: true, Finding: own.shortOf(best)}
	case unread || (unreached && since < firstContact):
		return Verdict{Doubt: true}
	case err != nil && a.mayGuess && own.class == known && own.kind == unknown && p.Report.Primary:
		return Verdict{Doubt: true} // it will be kept, unless a better copy turns up first
	case !p.Report.Primary:
		return Verdict{Doubt: true, Finding: "restarted, and is not a primary"}
	}
	return Verdict{Doubt: true, Finding: "restarted, and cannot show that it lost nothing"}
}

// servedForLong reports whether a primary that nothing could stop took writes for
// so long, before a better copy turned up, that this copy is out of sync by now.
func (t *Topology) servedForLong(now time.Time, own Candidate, ranked []Candidate) bool {
	for _, c := range ranked {
		if c.usable && own.lacks(c) && c.node.answersSince.Before(now) {
			now = c.node.answersSince
		}
	}
	return !t.Guarded() && own.node.Report.Keys > 0 && now.Sub(own.node.servingSince) > outdatedAfter*t.Config.DownAfter
}

func (c Candidate) shortOf(better Candidate) string {
	switch {
	case c.kind == blank:
		return fmt.Sprintf("restarted empty while %s holds data", better.Addr)
	case c.kind == unknown && c.node.Report.Keys < better.node.Report.Keys/2:
		return fmt.Sprintf("restarted with under half of the keys that %s holds", better.Addr)
	case c.kind == unknown:
		return fmt.Sprintf("restarted without its position, so it may lack writes that %s holds", better.Addr)
	}
	return fmt.Sprintf("restarted from an old snapshot, behind %s", better.Addr)
}

// AcceptRestart records the history of a restarted primary as the group's.
func (t *Topology) AcceptRestart() {
	if t.restarted() && t.primary.Report.Primary && !t.reportIsOutlived() {
		t.nameRestartedHistory()
		t.ruleOutOutdated()
		t.acceptPrimary()
	}
}

// ruleOutOutdated comes before a history with no tie to the last. The hints
// that show a replica to have lost data will then mean nothing.
func (t *Topology) ruleOutOutdated() {
	if t.ours(t.primary.Report.Lineage) {
		return
	}
	for _, c := range t.assess(Recovery, nil).ranked {
		if c.node != t.primary && c.kind == known && !c.trusted {
			t.setInSync(c.node, false)
		}
	}
}

func (t *Topology) nameRestartedHistory() {
	if l := &t.primary.Report.Lineage; l.ID == "" {
		l.ID = unnamedHistory
	}
}

// Restarted reports on a primary that came back with another history.
//
// Deprecated: use [Topology.JudgeRestart].
func (t *Topology) Restarted() (doubt bool, finding string) {
	var now time.Time
	for _, n := range t.nodes {
		if n.ReportedAt.After(now) {
			now = n.ReportedAt
		}
	}
	v := t.JudgeRestart(now)
	return v.Doubt, v.Finding
}

// Precautions lists the orders that are worth giving while no primary can be
// named. An attempt that finds no candidate gives them.
func (t *Topology) Precautions() (orders []Order) {
	p := t.primary
	if t.settled() && !p.Report.fenced() {
		return nil
	}
	author := p.answers() && p.Report.fenced() && p.Report.Picket.Intact && p.Report.Picket.Author
	for _, n := range t.nodes {
		r := &n.Report
		if !n.answers() || !n.reported() || r.Loading || t.Foreign(n) {
			continue
		}
		switch s := r.Picket; {
		case s != nil && author && n != p && !s.Intact && s.DataEpoch <= p.Report.Picket.DataEpoch:
			// The author of the epoch can make a member intact again, without leading.
			if r.Upstream != p.Addr || s.Fenced {
				orders = append(orders, Order{Node: n.Addr, Action: Follow, Upstream: p.Addr, History: p.Report.Lineage.ID})
			}
		case (s == nil || !s.Leased) && !r.fenced() && r.Upstream != n.Addr:
			// Parked, a primary that is in doubt or has been replaced takes no writes that would be lost, and a replica is not wiped.
			replaced := n != p && r.Primary && !n.inSync() && !n.Deliberate()
			if replaced || (t.restarted() && (n == p || r.Upstream == p.Addr)) {
				orders = append(orders, Order{Node: n.Addr, Action: Fence, Upstream: n.Addr})
			}
		}
	}
	if author && len(orders) > 0 {
		orders = append(orders, Order{Node: p.Addr, Action: Fence, Upstream: p.Addr}) // it serves no replica of a later epoch
	}
	return orders
}
