package failover

import (
	"fmt"
	"math"
	"time"

	"github.com/picket-ha/picket/internal/invariant"
)

// restartPhase says what to make of the history that the primary reports.
type restartPhase int

const (
	historyAccepted  restartPhase = iota // it should be the one that we know
	historyExpected                      // a leader just made a new one, and the news came without it
	historySuspected                     // it came back with another, and may have lost writes
)

// restart is the check on a primary that reports an unexpected history.
type restart struct {
	phase restartPhase
	// The rest is set only in historySuspected.
	since   time.Time
	keys    int64 // that it came back with
	lineage Lineage
	finding string // what it lacks; empty while that is not known
}

func (c *restart) suspected() bool { return c.phase == historySuspected }

// enter is the only place where the phase changes. It drops what the last phase found.
func (c *restart) enter(next restartPhase) {
	invariant.Check(c.phase != historyExpected || next != historySuspected, "the history that a leader made is not suspected")
	*c = restart{phase: next}
}

func (t *Topology) observePrimary(now time.Time, last Report) {
	r := &t.primary.Report
	// Within one run, a primary's history changes only by an order.
	sameRun := r.RunID == last.RunID && !t.restart.suspected() && !last.Loading
	sameHistory := r.Lineage.ID == t.lineage.ID
	nothingToCompare := t.lineage.ID == "" || t.restart.phase == historyExpected
	switch {
	case sameHistory || nothingToCompare || sameRun:
		t.acceptPrimary()
	case !t.restart.suspected() || r.RunID != last.RunID:
		t.restart.enter(historySuspected)
		t.restart.since, t.restart.keys, t.restart.lineage = now, r.Keys, r.Lineage
		// Clients may have written to it before we first saw it.
		if r.StartedEmpty && last.RunID != "" && last.RunID != r.RunID {
			t.restart.keys = 0
		}
	default:
		t.restart.lineage = r.Lineage
	}
}

func (t *Topology) acceptPrimary() {
	r := &t.primary.Report
	if next := r.Lineage; next.ID != t.lineage.ID {
		if next.Parent == "" && t.lineage.ID != "" {
			// Until they resync, the replicas hold the only other copy.
			next.Parent, next.Fork = t.lineage.ID, math.MaxInt64
		}
		t.lineage = next
	}
	// Time under suspicion is not time that the replicas missed anything in.
	t.seenAt, t.neverHadReplica = t.primary.ReportedAt, r.Offset == 0
	t.restart.enter(historyAccepted)
}

// checkRestartedPrimary looks for a replica that holds more than the restarted primary.
// The suspicion ends once every replica that answers has been read and none does.
func (t *Topology) checkRestartedPrimary(now time.Time) {
	c := &t.restart
	if !c.suspected() {
		return
	}
	pending := false
	c.finding = ""
	for _, n := range t.nodes {
		if n == t.primary || !t.Config.RestartProtection {
			continue
		}
		if n.Health == Down {
			// A sentinel that has just started has not reached anyone yet.
			notYetReached := !n.reported() && now.Sub(c.since) < t.Config.DownAfter
			pending = pending || notYetReached
			continue
		}
		notYetReread := n.ReportedAt.Before(c.since) && now.Sub(c.since) < t.Config.DownAfter+reportSlack
		// One that is loading may turn out to hold the only copy.
		pending = pending || n.Report.Loading || notYetReread
		d, ours := t.descent(n.Report.Lineage)
		holdsAgreedHistory := ours && d.generation >= 0 && !n.Report.Loading
		copiedRestarted := n.Report.Lineage.ID == c.lineage.ID
		if !holdsAgreedHistory || copiedRestarted {
			continue
		}
		switch {
		case c.keys == 0 && n.Report.Keys > 0:
			c.finding = fmt.Sprintf("restarted empty while %s holds data", n.Addr)
		case c.lineage.Parent == "" && c.keys < n.Report.Keys/2:
			c.finding = fmt.Sprintf("restarted with under half of the keys that %s holds", n.Addr)
		case c.lineage.Parent != "" && c.lineage.Fork < n.Report.Offset:
			c.finding = fmt.Sprintf("restarted from an old snapshot, behind %s", n.Addr)
		}
	}
	if c.finding == "" && !pending && t.primary.Report.Primary && !t.primary.Report.Loading {
		t.acceptPrimary()
	}
}

// Restarted reports on a primary that came back with another history. While
// doubt is true, it must get no lease, and the replicas should be read afresh.
// A finding says what it lacks; it then counts as down.
func (t *Topology) Restarted() (doubt bool, finding string) {
	return t.restart.suspected(), t.restart.finding
}
