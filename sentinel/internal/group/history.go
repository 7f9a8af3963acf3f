package group

import (
	"slices"

	"github.com/picket-ha/picket/failover"
	"github.com/picket-ha/picket/internal/view"
)

// crashPoints maps a step to the point that is passed when the next one begins.
var crashPoints = map[string]string{
	"fence": "crash-after-fence", "pause": "crash-after-pause", "demote": "crash-after-demotion",
}

// stages maps an event to the flag and the failover-state that Redis shows after it.
var stages = map[string]struct{ flag, state string }{
	"+selected-slave":                {"promoted", "send_slaveof_noone"},
	"+failover-state-wait-promotion": {"promoted", "wait_promotion"},
	"+failover-state-reconf-slaves":  {"", "reconf_slaves"},
	"+slave-reconf-sent":             {"reconf_sent", "reconf_slaves"},
	"+slave-reconf-inprog":           {"reconf_inprog", "reconf_slaves"},
	"+slave-reconf-done":             {"reconf_done", "reconf_slaves"},
}

func (g *Group) publishStep(event failover.Event) {
	stage, staged := stages[event.Name]
	if staged {
		g.failoverState = stage.state
	}
	n := g.node(event.Node)
	if n == nil {
		g.emit(event.Name, g.Describe())
		return
	}
	if staged {
		n.stage = stage.flag
	}
	g.emit(event.Name, g.describe(n))
}

func (g *Group) openRecord(plan failover.Plan, why purpose, votes []string) {
	g.record = view.Failover{
		Group: g.name, Epoch: plan.Epoch, Kind: plan.Kind.String(), Cause: why.cause, Leader: g.self,
		Votes: votes, Voters: len(g.peers) + 1, From: g.primary.Addr, Started: g.now,
	}
	if plan.Kind == failover.Unplanned && !g.primary.downSince.IsZero() {
		g.record.Started = g.primary.downSince
		g.record.Steps = []view.Step{{Name: "down", Detail: why.cause}}
	} else if g.request != nil {
		g.record.Started = g.request.at
		g.record.Steps = []view.Step{{Name: "request", Detail: why.cause}}
	}
	if len(votes) > 0 {
		g.recordStep(failover.Step{Name: "elected"})
	}
}

func (g *Group) recordStep(step failover.Step) {
	if n := len(g.record.Steps); n > 0 {
		if point, ok := crashPoints[g.record.Steps[n-1].Name]; ok {
			g.out.Passed = append(g.out.Passed, point)
		}
	}
	at := float64(g.now.Sub(g.record.Started).Microseconds()) / 1000
	g.record.Steps = append(g.record.Steps, view.Step{Name: step.Name, AtMs: at, Detail: step.Detail})
}

func (g *Group) recordPromotion(winner string) {
	g.recordStep(failover.Step{Name: "announce", Detail: winner})
	g.record.To, g.record.Outcome = winner, view.OutcomePromoted
	g.recordCandidates()
	g.publishRecord()
}

func (g *Group) closeRecord(err error) {
	if g.phase == promoting {
		g.record.Outcome = view.OutcomeAborted
		g.recordCandidates()
	} else {
		g.record.Outcome = view.OutcomeDone
	}
	if err != nil {
		g.record.Reason = err.Error()
	}
	g.publishRecord()
}

func (g *Group) publishRecord() {
	record := g.record
	record.Started, record.Steps = record.Started.UTC(), slices.Clone(record.Steps)
	g.out.Records = append(g.out.Records, record)
}

func (g *Group) recordCandidates() {
	ranking := g.attempt.Ranking()
	won := slices.IndexFunc(ranking, func(c failover.Candidate) bool { return c.Addr == g.record.To })
	for i, c := range ranking {
		reason := c.Unfit
		switch {
		case i == won:
			reason = g.whyWon(i, c)
		case reason != "":
		case c.Addr == g.record.From:
			reason = "was the primary"
		case won < 0:
			reason = "could have led"
		case i < won:
			reason = "ranked higher, but the winner was named, was already a primary, or held more"
		case c.Priority != ranking[won].Priority:
			reason = "has a higher replica-priority number"
		case c.Offset != ranking[won].Offset:
			reason = "has a lower offset"
		default:
			reason = "is level with the winner, but its run ID sorts later"
		}
		g.record.Candidates = append(g.record.Candidates,
			view.Candidate{Addr: c.Addr, Priority: c.Priority, Offset: c.Offset, Won: i == won, Reason: reason})
	}
}

func (g *Group) whyWon(rank int, c failover.Candidate) string {
	switch {
	case c.Unfit != "":
		return "was forced, although it " + c.Unfit
	case c.Addr == g.purpose.target:
		return "was named as the target"
	case rank == 0 || g.purpose.kind == failover.Planned || g.purpose.kind == failover.Forced:
		return "ranks first by priority, offset and run ID"
	}
	return "holds the most data, or was already a primary"
}
