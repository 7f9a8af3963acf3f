package group

import (
	"errors"
	"fmt"
	"time"

	"github.com/picket-ha/picket/election"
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
	// blocked says why no node may be promoted, while one is needed.
	blocked error
	aborts  int

	attempt *failover.Attempt
	record  view.Failover
	state   string

	resetAt     time.Time
	membersAt   time.Time
	replacedIDs []string
	durability  error
}

type purpose struct {
	kind   failover.Kind
	target string
	cause  string
}

// busy reports whether anyone, as far as we know, is changing the primary.
func (g *Group) busy() bool {
	return g.attempt != nil && g.record.Outcome == "" || g.election.Following(g.now) != "" || g.workingPeer(false) != nil
}

// claiming reports whether this sentinel is a candidate or the leader.
func (g *Group) claiming() bool { return g.election.Message().Claim != election.None }

// workingPeer finds a peer that is giving orders before, or if repointing
// after, naming a primary.
func (g *Group) workingPeer(repointing bool) *peer {
	for _, p := range g.peers {
		n := &p.note
		if n.FailingOver && n.ConfigEpoch == g.configEpoch && (n.ConfigEpoch >= n.VoteEpoch) == repointing &&
			!g.due(p.heardAt.Add(g.fleet.Patience())) {
			return p
		}
	}
	return nil
}

func (g *Group) lead() {
	g.serveRequest()
	want := election.Nothing
	if g.attempt == nil {
		want = g.want()
	}
	g.elect(g.election.Tick(g.now, g.fleet, want))
	for g.attempt != nil && g.work() {
	}
}

// want decides whether the group needs a leader, and what for.
func (g *Group) want() election.Want {
	if r := g.request; r != nil && r.checked {
		g.purpose = r.purpose
		return election.AtOnce
	}
	switch {
	case g.workingPeer(false) != nil || !g.due(g.calmUntil):
		return election.Nothing
	// A switchover whose leader died after the demotion is finished even in maintenance.
	case !g.odownSince.IsZero() && (!g.maintenance.On || g.cause == demoted && g.openVote()):
		g.purpose = purpose{kind: failover.Unplanned, cause: g.explain()}
	case g.unfinished():
		// What looks unfinished may be a decision that has not reached us yet.
		if g.recovering = g.recovering || !g.busy() && g.confirmed(anyone); !g.recovering {
			return election.Nothing
		}
		g.purpose = purpose{kind: failover.Recovery, cause: "an earlier leader or a restart left the nodes fenced or without a lease"}
		if g.maintenance.On {
			g.purpose.target = g.primary.Addr
		}
	default:
		if g.recovering = false; !g.busy() {
			g.blocked, g.aborts = nil, 0
		}
		return election.Nothing
	}
	_, g.blocked = g.topology.Choose(g.purpose.kind, g.purpose.target)
	// One attempt goes ahead regardless, for its fresh reports and its record.
	if g.blocked != nil && g.aborts > 0 && !g.claiming() || g.mustQueue() {
		return election.Nothing
	}
	return election.InTurn
}

// unfinished reports whether the primary is up, but fenced or without our lease until a leader confirms it.
func (g *Group) unfinished() bool {
	stalled := g.leased() && g.openVote() && g.primary.Health == failover.Healthy && g.primary.Report.Primary
	return g.cause == notDown && (stalled || g.topology.Unfinished(g.configEpoch))
}

// elect acts on what the election reports.
func (g *Group) elect(r election.Ready) {
	g.wakeAt(r.Wake)
	g.news = g.news || r.Changed
	if r.Lost {
		g.lose()
	}
	vote := g.election.Vote()
	if r.Campaigned {
		g.state, g.campaignedAt = "wait_start", g.now
		g.emit("+new-epoch", fmt.Sprint(vote.Epoch))
		g.emit("+try-failover", g.Describe())
	}
	if r.Voted {
		g.stopLeading("this sentinel voted for a later leader")
		g.changed()
		g.emit("+vote-for-leader", fmt.Sprintf("%s %d", vote.For, vote.Epoch))
	}
	if r.Won && !r.Lost {
		g.counters.ElectionsWon++
		g.start(g.purpose, g.election.Supporters())
	}
}

func (g *Group) lose() {
	g.emit("-failover-abort-not-elected", g.Describe())
	if g.attempt == nil {
		g.counters.ElectionsLost++
	}
	g.stopLeading("the leader lost touch with the majority")
	g.state, g.recovering = "", false
}

// start begins an attempt in the epoch of our own vote.
func (g *Group) start(why purpose, votes []string) {
	plan := failover.Plan{Kind: why.kind, Epoch: g.election.Vote().Epoch, Target: why.target, LeasesEnd: g.grantedUntil}
	plan.Again = g.aborts > 0 && g.record.Kind == failover.Recovery.String()
	for _, id := range votes {
		if p := g.peer(id); p != nil && p.link.Stock && g.leased() {
			// It may be a Picket that may not gossip, and cannot say what it granted.
			plan.LeasesEnd = later(plan.LeasesEnd, g.now.Add(g.leaseLength()+g.leaseLength()/driftDivisor))
		} else if p != nil && p.note.LeaseMs > 0 {
			left := time.Duration(p.note.LeaseMs) * time.Millisecond
			plan.LeasesEnd = later(plan.LeasesEnd, p.heardAt.Add(left+left/driftDivisor))
		}
	}
	g.attempt, g.news, g.state = failover.Start(g.topology, plan), true, "select_slave"
	g.openRecord(plan, why, votes)
	g.answerRequest(nil)
	g.emit("+elected-leader", g.Describe())
	g.out.Passed = append(g.out.Passed, "crash-after-election")
}

// work runs the attempt, and reports whether it can go on at once.
func (g *Group) work() bool {
	r := g.attempt.Step(g.now)
	g.wakeAt(r.Wake)
	for _, step := range r.Steps {
		g.recordStep(step)
	}
	for _, event := range r.Events {
		g.publishStep(event)
	}
	for _, order := range r.Orders {
		g.order(order)
	}
	if r.Warning != "" {
		g.recordStep(failover.Step{Name: "warning", Detail: r.Warning})
		g.incident(view.ProblemForced, "", "%s", r.Warning)
	}
	switch {
	case r.Promoted != "":
		winner := g.node(r.Promoted)
		g.recordPromotion(winner.Addr)
		g.adopt(wire.Config{
			ConfigEpoch: g.record.Epoch, Primary: winner.Addr, Leader: g.self, Lineage: wire.Lineage(winner.Report.Lineage),
		}, nil)
		g.out.Passed = append(g.out.Passed, "crash-after-promotion")
		return true
	case r.Over:
		g.finish(r.Err)
	case g.record.Outcome != "" && g.due(g.configAt.Add(switchDelay)):
		g.announceSwitch()
	}
	return false
}

// stopLeading drops the attempt without undoing it: a later leader may be at work.
func (g *Group) stopLeading(why string) {
	if g.attempt != nil {
		g.finish(errors.New(why))
	}
}

func (g *Group) finish(err error) {
	if g.record.Outcome == "" {
		g.counters.Aborted++
		g.election.Resign(g.now.Add(min(firstRetry<<min(g.aborts, 8), longestRetry, g.settings.FailoverTimeout)))
		g.aborts++
		g.incident(view.ProblemAborted, "", "%s gave up: %v", g.record.Kind, err)
	}
	g.closeRecord(err)
	g.attempt, g.state, g.news, g.recovering = nil, "", true, false
	for _, n := range g.nodes {
		n.stage = ""
	}
	g.announceSwitch()
}
