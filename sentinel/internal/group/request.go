package group

import (
	"fmt"
	"time"

	"github.com/picket-ha/picket/failover"
	"github.com/picket-ha/picket/internal/view"
	"github.com/picket-ha/picket/monitor"
)

const (
	// refreshLimit is how long a request waits for fresh reports.
	refreshLimit = 500 * time.Millisecond
	// requestLimit is how long it waits in all, for its election.
	requestLimit = 10 * time.Second
)

// request is an operator's SENTINEL FAILOVER. It is answered only once the
// election is decided, so that of two at once, one is told that it lost.
type request struct {
	Switch
	purpose purpose
	at      time.Time
	checked bool
}

func (g *Group) handleSwitch(in Switch) {
	if g.refusesSwitch(in.Force) {
		g.out.Answers = append(g.out.Answers, Answer{Ticket: in.Ticket, Err: view.ErrInProgress})
		return
	}
	if n := g.find(in.Target); n != nil {
		in.Target = n.Addr
	}
	g.request = &request{Switch: in, at: g.now}
	g.refresh()
}

// refusesSwitch reports whether a failover is under way. FORCE overrides those of other sentinels.
func (g *Group) refusesSwitch(force bool) bool {
	if ownInProgress := g.request != nil || g.phase != idle; ownInProgress {
		return true
	}
	return !force && (g.failoverInProgress() || g.peerIn(repointing) != nil)
}

func (g *Group) answerRequest(err error) {
	if g.request != nil {
		g.out.Answers = append(g.out.Answers, Answer{Ticket: g.request.Ticket, Err: err})
		g.request = nil
	}
}

func (g *Group) serveRequest() {
	r := g.request
	if r == nil {
		return
	}
	if !r.checked {
		if awaitsReports := !g.refreshedSince(r.at) && !g.due(r.at.Add(refreshLimit)); awaitsReports {
			return
		}
		if err := g.checkRequest(r); err != nil {
			g.answerRequest(err)
			return
		}
	}
	reachable, needed, canElect := g.countVoters()
	switch {
	case r.Force:
		g.forceVoters()
		g.startWithoutElection(r.purpose)
	case g.peerIn(promoting) != nil:
		g.answerRequest(view.ErrInProgress)
	case !canElect && g.topology.Guarded():
		g.answerRequest(view.Error(fmt.Sprintf("NOQUORUM %d usable Sentinels of the %d that an election needs, and "+
			"this group's guarantees rest on elections. FORCE overrides them", reachable, needed)))
	case !canElect:
		g.incident(view.ProblemForced, "", "only %d of the %d sentinels that an election needs answer, so "+
			"SENTINEL FAILOVER goes ahead without one, as FORCE does", reachable, needed)
		r.purpose.cause += ", without an election"
		g.startWithoutElection(r.purpose)
	case !g.candidateOrLeader() && g.due(r.at.Add(requestLimit)):
		if g.failoverInProgress() {
			g.answerRequest(view.ErrInProgress)
		} else {
			g.answerRequest(view.Error("NOQUORUM No majority voted in time. Try again, or use FORCE to skip the election"))
		}
	}
}

func (g *Group) refreshedSince(at time.Time) bool {
	for _, n := range g.nodes {
		if n.Health > failover.Flaky && n.ReportedAt.Before(at) {
			return false
		}
	}
	return true
}

// checkRequest settles what kind of attempt a request needs, and whether it can succeed.
func (g *Group) checkRequest(r *request) error {
	r.checked = true
	r.purpose = purpose{kind: failover.Planned, target: r.Target, cause: "an operator asked for it"}
	p := g.primary
	// One that is only slow or busy may still acknowledge writes, so it is not down.
	notServing := p.result == monitor.Refused || p.left || (p.reported() && (!p.Report.Primary || p.Report.Loading))
	switch {
	case r.Force:
		r.purpose.kind, r.purpose.cause = failover.Forced, "an operator asked for it, with FORCE"
	case r.Target == p.Addr:
		return view.Error(fmt.Sprintf("ERR %s is already the primary", p.Addr))
	case notServing || g.cause != notDown:
		r.purpose.kind, r.purpose.cause = failover.Unplanned, "an operator asked for it, while the primary was out of reach"
	}
	if _, err := g.topology.Choose(r.purpose.kind, r.Target); err != nil {
		g.incident(view.ProblemAborted, "", "SENTINEL FAILOVER was refused: %v", err)
		if r.Target == "" {
			return view.ErrNoReplica
		}
		return view.Error(fmt.Sprintf("%s: %v", view.ErrNoReplica, err))
	}
	if r.purpose.kind == failover.Unplanned {
		g.incident(view.ProblemForced, "", "%s is out of reach, so SENTINEL FAILOVER cannot wait for its last writes, "+
			"and goes ahead without them, as FORCE does", p.Addr)
	}
	return nil
}

// startWithoutElection starts an attempt without an election.
func (g *Group) startWithoutElection(why purpose) {
	g.purpose = why
	g.emit("+new-epoch", fmt.Sprint(g.election.Seize()))
	g.emit("+try-failover", g.Describe())
	g.emit("+vote-for-leader", fmt.Sprintf("%s %d", g.self, g.election.Epoch()))
	g.saveBeforeSending()
	g.startAttempt(why, []string{})
}
