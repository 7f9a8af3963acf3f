package failover

import (
	"time"

	"github.com/picket-ha/picket/internal/invariant"
)

// stuckAfter is how long a replica may hold its turn with neither a link nor a
// sync under way. The repairs take it from there.
const stuckAfter = 10 * time.Second

type progress int

const (
	waiting progress = iota
	sent
	syncing
	finished
)

// repoint is one replica's way to the new primary.
type repoint struct {
	node     *Node
	upstream string
	progress progress
	sentAt   time.Time
}

// moveTo is the only place where the progress changes.
func (r *repoint) moveTo(next progress) {
	invariant.Check(next == r.progress+1 || next == finished, "a replica is repointed one stage at a time, or given up")
	r.progress = next
}

// startRepointing demotes other primaries at once, and queues the replicas.
func (a *Attempt) startRepointing() {
	a.event("+failover-state-reconf-slaves", nil)
	for _, n := range a.t.nodes {
		if n == a.winner || n.Health == Down || a.t.Foreign(n) {
			continue
		}
		switch up := a.chains[n]; {
		case n == a.old || n.Report.Primary:
			// A second primary does not wait for its turn.
			if n.Report.Upstream != a.winner.Addr || n.Report.fenced() {
				a.follow(n, a.winner.Addr, a.t.current())
			}
		case up != nil && up.answers() && n.hint.Member == "":
			a.repoints = append(a.repoints, &repoint{node: n, upstream: up.Addr})
		default:
			a.repoints = append([]*repoint{{node: n, upstream: a.winner.Addr}}, a.repoints...)
		}
	}
	a.begin(phaseRepoint, "%d to go, %d at a time", len(a.repoints), a.parallelSyncs())
	a.repoint(a.now.Add(a.t.Config.Timeout), 0)
}

// parallelSyncs is raised under quorum durability, where no write is
// acknowledged until a majority follows.
func (a *Attempt) parallelSyncs() int {
	if a.t.underQuorum() {
		return max(a.t.Config.ParallelSyncs, len(a.t.nodes)/2)
	}
	return a.t.Config.ParallelSyncs
}

// repoint keeps parallel-syncs replicas moving until all have a link, or until end.
func (a *Attempt) repoint(end time.Time, polls int) {
	late := !a.now.Before(end)
	if late {
		a.event("+failover-end-for-timeout", nil)
	}
	var active []*Node
	for _, r := range a.repoints {
		a.advance(r)
		if r.progress == sent || r.progress == syncing {
			active = append(active, r.node)
		}
	}
	busy := len(active)
	for _, r := range a.repoints {
		// One that missed the fence may be confirming the old primary's writes.
		urgent := a.plan.Kind == Unplanned && r.node.Report.Upstream == a.old.Addr && !r.node.Report.fenced()
		mayStart := busy < a.parallelSyncs() || late || urgent
		if r.progress != waiting || !mayStart {
			continue
		}
		a.follow(r.node, r.upstream, a.t.current())
		r.moveTo(sent)
		r.sentAt, polls = a.now, 0
		busy++
		if late {
			a.event("+slave-reconf-sent-be", r.node)
		} else {
			a.event("+slave-reconf-sent", r.node)
		}
	}
	again := func() { a.repoint(end, polls+1) }
	primaryLost := a.winner.Health == Down || !a.winner.Report.Primary
	switch {
	case late || busy == 0 || primaryLost:
		a.next = func() {
			a.begin(phaseEnd, "")
			a.event("+failover-end", nil)
			a.end(nil)
		}
	case busy > len(active):
		a.next = again
	default:
		a.notUntil = a.now.Add(pollPause(polls))
		a.next = func() {
			for _, n := range active {
				a.send(n, Order{Action: Inspect})
			}
			a.next = again
		}
	}
}

func (a *Attempt) advance(r *repoint) {
	report := &r.node.Report
	disobeyed := report.Upstream != r.upstream || report.fenced()
	stuck := !report.LinkUp && !report.FullSync && !report.Loading && a.now.Sub(r.sentAt) > stuckAfter
	switch {
	case r.progress == finished:
		return
	case r.node.Health == Down || a.t.Foreign(r.node) || report.Primary:
		// If it is a primary now, that may be a later leader's doing.
		r.moveTo(finished)
		return
	case r.progress == waiting:
		return
	case disobeyed || stuck:
		a.event("-slave-reconf-sent-timeout", r.node)
		r.moveTo(finished)
		return
	case r.progress == sent:
		a.event("+slave-reconf-inprog", r.node)
		r.moveTo(syncing)
	}
	if report.LinkUp {
		a.event("+slave-reconf-done", r.node)
		r.moveTo(finished)
	}
}
