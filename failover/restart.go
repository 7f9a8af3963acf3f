package failover

import (
	"fmt"
	"math"
	"time"
)

// restart is the case against a primary that reports an unexpected history.
type restart struct {
	// promoted means that a new history is expected: a leader just made it.
	promoted bool
	since    time.Time // zero unless a case is open
	keys     int64     // that it came back with
	lineage  Lineage
	finding  string
}

func (t *Topology) observePrimary(now time.Time, last Report) {
	r := &t.primary.Report
	// Within one run, a primary's history changes only by an order.
	sameRun := r.RunID == last.RunID && t.restart.since.IsZero() && !last.Loading
	switch {
	case r.Lineage.ID == t.lineage.ID || t.lineage.ID == "" || t.restart.promoted || sameRun:
		t.acceptPrimary()
	case t.restart.since.IsZero() || r.RunID != last.RunID:
		t.restart = restart{since: now, keys: r.Keys, lineage: r.Lineage}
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
	t.seenAt, t.unborn, t.restart = t.primary.ReportedAt, r.Offset == 0, restart{}
}

// judgeRestart looks for a replica that holds more than the restarted primary.
// The case closes once every replica that answers has been read and none does.
func (t *Topology) judgeRestart(now time.Time) {
	c := &t.restart
	if c.since.IsZero() {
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
			pending = pending || n.ReportedAt.IsZero() && now.Sub(c.since) < t.Config.DownAfter
			continue
		}
		// One that is loading may turn out to hold the only copy.
		pending = pending || n.Report.Loading || n.ReportedAt.Before(c.since) && now.Sub(c.since) < t.Config.DownAfter+reportSlack
		d, ours := t.descent(n.Report.Lineage)
		if !ours || n.Report.Loading || d.generation < 0 || n.Report.Lineage.ID == c.lineage.ID {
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
	return !t.restart.since.IsZero(), t.restart.finding
}
