package group

import (
	"errors"
	"time"

	"github.com/picket-ha/picket/failover"
	"github.com/picket-ha/picket/internal/view"
	"github.com/picket-ha/picket/sentinel/internal/wire"
)

const (
	firstRetry   = 100 * time.Millisecond
	longestRetry = 3 * time.Second
	// switchDelay is how long a leader keeps +switch-master back for the
	// repointing to end, which is the order of events in Redis.
	switchDelay = time.Second
)

// leadership is this sentinel's part in changing the primary.
type leadership struct {
	request *request
	// purpose is what the campaign under way is for.
	purpose      purpose
	campaignedAt time.Time
	recovering   bool
	// outnumberedAt is when a majority was last out of reach.
	outnumberedAt time.Time
	// blocked says why no node may be promoted, while one is needed.
	blocked error
	aborts  int
	// lastAbort says why the latest attempt gave up. It is only shown.
	lastAbort error

	phase phase
	// attempt is set in every phase but idle. record is its history, or the last one's.
	attempt *failover.Attempt
	record  view.Failover
	// failoverState is Redis's failover-state. It is only shown, and decides nothing.
	failoverState string

	membersAt   time.Time
	replacedIDs []string
	durability  error
}

type purpose struct {
	kind   failover.Kind
	target string
	cause  string
}

// startAttempt begins an attempt in the epoch of our own vote.
func (g *Group) startAttempt(why purpose, votes []string) {
	plan := failover.Plan{Kind: why.kind, Epoch: g.election.Vote().Epoch, Target: why.target, LeasesEnd: g.leasesEnd(votes)}
	plan.Again = g.aborts > 0 && g.record.Kind == failover.Recovery.String()
	g.setPhase(promoting)
	g.attempt, g.stateChanged, g.failoverState = failover.Start(g.topology, plan), true, "select_slave"
	g.requireFence(votes)
	g.openRecord(plan, why, votes)
	g.answerRequest(nil)
	g.emit("+elected-leader", g.Describe())
	g.out.Passed = append(g.out.Passed, "crash-after-election")
}

// stepAttempt runs the attempt, and reports whether it can go on at once.
func (g *Group) stepAttempt() bool {
	r := g.attempt.Step(g.now)
	g.wakeAt(r.Wake)
	for _, step := range r.Steps {
		g.recordStep(step)
	}
	for _, event := range r.Events {
		g.publishStep(event)
	}
	for _, order := range r.Orders {
		g.sendOrder(order)
	}
	if r.Warning != "" {
		g.recordStep(failover.Step{Name: "warning", Detail: r.Warning})
		g.incident(view.ProblemForced, "", "%s", r.Warning)
	}
	if r.Unclean != "" {
		g.recordStep(failover.Step{Name: "warning", Detail: "unclean recovery: " + r.Unclean})
		g.reportUnclean(r.Promoted, r.Unclean)
	}
	switch {
	case r.Promoted != "":
		winner := g.node(r.Promoted)
		g.setPhase(repointing)
		g.recordPromotion(winner.Addr)
		g.adoptConfig(wire.Config{
			ConfigEpoch: g.record.Epoch, Primary: winner.Addr, Leader: g.self, Lineage: wire.Lineage(winner.Report.Lineage),
		}, nil)
		g.out.Passed = append(g.out.Passed, "crash-after-promotion")
		return true
	case r.Over:
		g.finishAttempt(r.Err)
	case g.phase == repointing && g.due(g.configAt.Add(switchDelay)):
		g.announceSwitch()
	}
	return false
}

// stopLeading drops the attempt without undoing it: a later leader may be at work.
func (g *Group) stopLeading(why string) {
	if g.phase != idle {
		g.finishAttempt(errors.New(why))
	}
}

func (g *Group) finishAttempt(err error) {
	if g.phase == promoting {
		g.counters.Aborted++
		g.election.Resign(g.now.Add(min(firstRetry<<min(g.aborts, 8), longestRetry, g.settings.FailoverTimeout)))
		g.aborts, g.lastAbort = g.aborts+1, err
		g.incident(view.ProblemAborted, "", "%s gave up: %v", g.record.Kind, err)
	}
	g.closeRecord(err)
	g.setPhase(idle)
	g.attempt, g.failoverState, g.stateChanged, g.recovering = nil, "", true, false
	for _, n := range g.nodes {
		n.stage = ""
	}
	g.announceSwitch()
}
