package group

import (
	"fmt"
	"slices"

	"github.com/picket-ha/picket/election"
	"github.com/picket-ha/picket/failover"
)

// runElectionAndFailover campaigns if the group needs a leader, and runs the attempt once elected.
func (g *Group) runElectionAndFailover() {
	g.serveRequest()
	if !g.majorityAnswers() {
		g.outnumberedAt = g.now
	}
	want := election.Nothing
	if g.phase == idle && g.isVoter(g.identity) {
		want = g.wantLeader()
	}
	g.applyElection(g.election.Tick(g.now, g.fleet, want))
	for g.phase != idle && g.stepAttempt() {
	}
}

// candidateOrLeader reports whether this sentinel is a candidate or the leader.
func (g *Group) candidateOrLeader() bool { return g.election.Message().Claim != election.None }

// wantLeader decides whether the group needs a leader, and what for.
func (g *Group) wantLeader() election.Want {
	if r := g.request; r != nil && r.checked {
		g.purpose = r.purpose
		return election.AtOnce
	}
	switch {
	case g.peerIn(promoting) != nil || !g.due(g.resumeAt):
		return election.Nothing
	case g.needsFailover():
		if g.justRejoined() {
			return election.Nothing
		}
		g.purpose = purpose{kind: failover.Unplanned, cause: g.downReason()}
	case g.unfinished():
		// What looks unfinished may be a decision that has not reached us yet.
		if !g.recovering {
			g.recovering = !g.failoverInProgress() && g.majorityConfirms(anyone)
		}
		if !g.recovering {
			return election.Nothing
		}
		g.purpose = purpose{kind: failover.Recovery, cause: "an earlier leader or a restart left the nodes fenced or without a lease"}
		if g.maintenance.On {
			g.purpose.target = g.primary.Addr
		}
	default:
		g.recovering = false
		if !g.failoverInProgress() {
			g.blocked, g.aborts = nil, 0
		}
		return election.Nothing
	}
	_, g.blocked = g.topology.Choose(g.purpose.kind, g.purpose.target)
	// One attempt goes ahead regardless, for its fresh reports and its record.
	knownToFail := g.blocked != nil && g.aborts > 0 && !g.candidateOrLeader() && !g.hasPrecautions()
	if knownToFail || g.mustQueue() {
		return election.Nothing
	}
	return election.InTurn
}

// justRejoined reports whether our view of the nodes may be left over from a
// partition. Links come back one by one, and the majority votes for whoever asks.
func (g *Group) justRejoined() bool {
	majorityAgrees := 1+g.opinions.Count(g.now) >= g.fleet.Majority()
	rejoined := !g.outnumberedAt.Equal(g.now) && !g.due(g.outnumberedAt.Add(g.settings.DownAfter))
	return g.cause == silent && rejoined && !majorityAgrees
}

// hasPrecautions reports whether an attempt that names no primary would still do some good.
func (g *Group) hasPrecautions() bool {
	return slices.ContainsFunc(g.topology.Precautions(), func(o failover.Order) bool { return g.node(o.Node).denied == "" })
}

// needsFailover reports whether the primary is to be replaced.
func (g *Group) needsFailover() bool {
	// A switchover whose leader died after the demotion is finished even in maintenance.
	abandonedSwitchover := g.cause == demoted && g.hasOpenVote()
	return g.objectivelyDown() && (!g.maintenance.On || abandonedSwitchover)
}

// unfinished reports whether the primary is up, but fenced or without our lease until a leader confirms it.
func (g *Group) unfinished() bool {
	stalled := (g.leased() || g.changeIsDue) && g.hasOpenVote() && g.primary.Health == failover.Healthy && g.primary.Report.Primary
	if g.cause != notDown || !(stalled || g.topology.Unfinished(g.configEpoch)) {
		return false
	}
	verdict := g.topology.JudgeRestart(g.now)
	return !verdict.Doubt || verdict.Keep
}

// applyElection acts on what the election reports.
func (g *Group) applyElection(r election.Ready) {
	g.wakeAt(r.Wake)
	g.stateChanged = g.stateChanged || r.Changed
	if r.Lost {
		g.handleLostElection()
	}
	vote := g.election.Vote()
	if r.Campaigned {
		g.failoverState, g.campaignedAt = "wait_start", g.now
		g.emit("+new-epoch", fmt.Sprint(vote.Epoch))
		g.emit("+try-failover", g.Describe())
	}
	if r.Voted {
		g.stopLeading("this sentinel voted for a later leader")
		g.saveBeforeSending() // the vote must be on disk before anyone hears of it
		g.emit("+vote-for-leader", fmt.Sprintf("%s %d", vote.For, vote.Epoch))
	}
	if r.Won && !r.Lost {
		g.counters.ElectionsWon++
		g.startAttempt(g.purpose, g.election.Supporters())
	}
}

func (g *Group) handleLostElection() {
	g.emit("-failover-abort-not-elected", g.Describe())
	if g.phase == idle {
		g.counters.ElectionsLost++
	}
	g.stopLeading("the leader lost touch with the majority")
	g.failoverState, g.recovering = "", false
}
