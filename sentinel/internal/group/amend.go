package group

import (
	"slices"
	"time"

	"github.com/picket-ha/picket/election"
	"github.com/picket-ha/picket/failover"
	"github.com/picket-ha/picket/internal/protocol"
)

// The voters change as Raft's members do, with the consent of the old set:
//
//  1. A voter wins a ballot among those that have its own record of the voters.
//  2. It stores both sets. While that is the newest, a decision needs a majority of each.
//  3. Once a majority of each has stored that, has voted in no later ballot, and
//     knows of no failover that is undecided, it stores the new set alone. A leased
//     primary must first have had its lease from both, or it could go on with
//     replicas that only the old set knows of.
//
// A winner that finds step 2 done repeats it under its own ballot. test/model checks this.

const (
	// amendLimit is how long a winner waits for step 3, and amendPause how long it then stands back.
	amendLimit = 2 * time.Second
	amendPause = time.Second
	// foundingDelay is how long the sentinels must have been the same, to be recorded.
	foundingDelay = 250 * time.Millisecond
	// freshState is how lately a sentinel must have spoken of the group, to be admitted.
	freshState = 2 * idleStatePeriod
)

// updateVoters campaigns for the change that is due, if any, and makes it.
func (g *Group) updateVoters() {
	onSight := g.wantsOnSight()
	if onSight && !g.voters.Recorded() && g.ballots.Message().Claim == election.None {
		g.changeIsDue = false
		return
	}
	if g.now.Sub(g.leavingAt) > resetWindow {
		g.leaving = nil
	}
	lost := g.votersAreLost()
	next, differs := g.nextVoters(onSight)
	g.changeIsDue = (differs || g.voters.Changing()) && g.isVoter(g.identity)
	want := election.Nothing
	// The lost voters may have granted a lease, which ends before anyone takes their place.
	outwaited := lost && g.due(g.lostSince.Add(protocol.WithDrift(g.leaseLength())))
	quiet := !g.failoverInProgress() && !g.hasOpenVote()
	// Step 3 would wait for the primary, and each ballot costs every voter a write.
	hopeless := g.voters.Changing() && g.primary.Hint().Leased && !g.topology.Settled()
	if outwaited || (g.changeIsDue && quiet && !lost && !hopeless) {
		want = election.InTurn
	}
	r := g.ballots.Tick(g.now, g.ballotFleet(), want)
	g.applyBallot(r)
	if g.ballots.Message().Claim != election.Leader {
		return
	}
	if r.Won {
		g.propose(next, lost)
	}
	switch {
	case !g.voters.Changing():
	case g.voters.Ballot == g.ballots.Vote().Epoch && g.voters.By == g.identity && g.bothSetsHaveStored() && g.primaryHasBothSets():
		settled := g.voters
		settled.Previous = nil
		g.adoptVoters(settled)
	case g.due(g.proposedAt.Add(amendLimit)):
		g.ballots.Resign(g.now.Add(amendPause))
		g.stateChanged = true
	}
}

func (g *Group) propose(next []protocol.Voter, lost bool) {
	v := protocol.Voters{Ballot: g.ballots.Vote().Epoch, By: g.identity, Set: next, Previous: g.voters.Set}
	switch {
	case lost:
		v.Set, v.Previous = g.thosePresent(), nil
	case g.voters.Changing():
		v.Set, v.Previous = g.voters.Set, g.voters.Previous
	}
	g.proposedAt = g.now
	g.adoptVoters(v)
}

func (g *Group) bothSetsHaveStored() bool {
	return !g.hasOpenVote() && g.fleet.Carries(g.self, func(v election.Voter) bool {
		state := &g.peer(v.ID).state
		stored := state.VotersVersion == g.voters.Version()
		backsLaterBallot := state.Ballot.Epoch > g.voters.Ballot
		// A failover that the old voters decide must be known to the new ones.
		knowsAllFailovers := g.sharesConfig(state.Config) && state.VoteEpoch <= state.ConfigEpoch
		return stored && !backsLaterBallot && knowsAllFailovers
	})
}

func (g *Group) primaryHasBothSets() bool {
	p := g.primary.Report.Picket
	takesNamedGrants := g.primary.Hint().Leased && (p == nil || p.Protocol >= protocol.Version)
	return !takesNamedGrants || (g.primary.info.LeaseBallot >= g.voters.Ballot && g.topology.Settled())
}

func (g *Group) applyBallot(r election.Ready) {
	g.wakeAt(r.Wake)
	g.stateChanged = g.stateChanged || r.Changed
	if r.Voted {
		g.saveBeforeSending()
	}
}

// ballotFleet is the electorate of a ballot. The quorum is about the primary,
// so only the first ballot needs it.
func (g *Group) ballotFleet() election.Fleet {
	f := g.fleet
	if g.voters.Recorded() {
		f.Quorum = 0
	}
	if !g.lostSince.IsZero() {
		f.Decides = func(agrees func(id string) bool) bool {
			return !slices.ContainsFunc(g.thosePresent(), func(v protocol.Voter) bool { return !agrees(v.ID) })
		}
	}
	return f
}

// nextVoters is the set that the voters should be, and whether that is a change.
func (g *Group) nextVoters(onSight bool) (next []protocol.Voter, differs bool) {
	switch {
	case onSight:
		return nil, g.voters.Recorded()
	case !g.voters.Recorded():
		// The first set is that of all who count on sight. Each gets the time to say that it would not know it.
		objects := func(p *peer) bool {
			unheard := p.state.From == "" && p.downSince.IsZero()
			knowsMore := slices.ContainsFunc(p.state.Reaches, func(id string) bool { return id != g.self && g.peer(id) == nil })
			justMet := !g.due(p.knownAt.Add(foundingDelay + 4*g.fleet.Stagger)) // more may be on their way
			return unheard || justMet || (p.reachable && (p.state.OnSight || knowsMore))
		}
		if slices.ContainsFunc(g.peers, objects) {
			return nil, false
		}
		next = []protocol.Voter{g.ownVoter()}
		for _, p := range g.peers {
			next = append(next, g.voterOf(p))
		}
		return next, true
	}
	gone := func(v protocol.Voter) bool {
		return !g.present(v.Identity) && (slices.Contains(g.leaving, v.Identity) || g.superseded(v))
	}
	joins := func(p *peer) bool { return g.speaks(p) && !g.voters.Includes(g.identityOf(p)) }
	if !slices.ContainsFunc(g.voters.Set, gone) && !slices.ContainsFunc(g.peers, joins) {
		return g.voters.Set, false
	}
	for _, v := range g.voters.Set {
		if id := g.sentinelWith(v.Identity); id == g.self {
			next = append(next, g.ownVoter())
		} else if id != "" && !gone(v) {
			next = append(next, g.voterOf(g.peer(id))) // with its present address
		} else if !gone(v) {
			next = append(next, v)
		}
	}
	for _, p := range g.peers {
		if joins(p) && len(next) < protocol.MaxVoters {
			next = append(next, g.voterOf(p))
		}
	}
	return next, true
}

func (g *Group) ownVoter() protocol.Voter {
	return protocol.Voter{Identity: g.identity, ID: g.self, Addr: g.selfAddr}
}

func (g *Group) voterOf(p *peer) protocol.Voter {
	return protocol.Voter{Identity: g.identityOf(p), ID: p.ID, Addr: p.Addr}
}

// speaks reports whether p answers, and has lately shown its identity.
func (g *Group) speaks(p *peer) bool {
	return p.reachable && p.state.Identity != "" && g.now.Sub(p.receivedAt) < freshState
}

func (g *Group) thosePresent() []protocol.Voter {
	present := []protocol.Voter{g.ownVoter()}
	for _, p := range g.peers {
		if g.speaks(p) {
			present = append(present, g.voterOf(p))
		}
	}
	return present
}

// superseded reports whether a sentinel with another identity has a voter's id or address.
func (g *Group) superseded(v protocol.Voter) bool {
	takes := func(other protocol.Voter) bool {
		sameAddr := v.Addr != "" && g.resolved(other.Addr) == g.resolved(v.Addr)
		return other.Identity != v.Identity && (other.ID == v.ID || sameAddr)
	}
	// A sentinel that was alone never learned its address, and only one can be in its place.
	wasAlone := v.Addr == "" && len(g.voters.Set) == 1 && v.Identity != g.identity && len(g.peers) == 0
	return wasAlone || takes(g.ownVoter()) || slices.ContainsFunc(g.peers, func(p *peer) bool { return g.speaks(p) && takes(g.voterOf(p)) })
}

// votersAreLost reports whether most voters have lost their files for certain:
// every address answers, so none is merely cut off, and every node has shown its copy.
func (g *Group) votersAreLost() bool {
	unaccounted := func(v protocol.Voter) bool { return !g.present(v.Identity) && !g.superseded(v) }
	silent := func(n *node) bool {
		mayHoldRecord := n == g.primary || n.Hint().InSync || n.Hint().Member != "" || n.Hint().Serial == 0
		return mayHoldRecord && (n.Health <= failover.Flaky || !n.reported())
	}
	lost := g.voters.Recorded() && !g.voters.Majority(g.present) && !slices.ContainsFunc(g.voters.Set, unaccounted) &&
		!slices.ContainsFunc(g.voters.Previous, unaccounted) && !slices.ContainsFunc(g.nodes, silent)
	if !lost {
		g.lostSince = time.Time{}
	} else if g.lostSince.IsZero() {
		g.lostSince = g.now
	}
	return lost
}

// forceVoters lets FORCE work without a majority. The primary that it names
// would get no lease, so the sentinels that answer become the voters.
func (g *Group) forceVoters() {
	if g.voters.Recorded() && !g.majorityAnswers() {
		g.adoptVoters(protocol.Voters{Ballot: g.ballots.Seize(), By: g.identity, Set: g.thosePresent()})
	}
}
