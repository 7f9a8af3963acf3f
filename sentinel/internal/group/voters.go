package group

import (
	"cmp"
	"slices"
	"time"

	"github.com/picket-ha/picket/election"
	"github.com/picket-ha/picket/internal/protocol"
	"github.com/picket-ha/picket/internal/view"
	"github.com/picket-ha/picket/sentinel/internal/wire"
)

// In a guarded group only the recorded voters make a majority, by identity. A
// sentinel that has lost its files has forgotten its votes and its grants, so
// it is a stranger until they admit it. This file says who counts, and
// amend.go changes that.

type electorate struct {
	identity string
	// selfAddr is our address as the peers know it.
	selfAddr string
	voters   protocol.Voters
	// decides is fleet.Decides while the voters are recorded.
	decides func(agrees func(id string) bool) bool

	// ballots elects whoever is to change the voters. It has epochs of its own, so
	// that a change opens no vote on the primary, and interrupts no lease.
	ballots     *election.Election
	changeIsDue bool
	proposedAt  time.Time
	// leaving lists the identities that we propose to drop, since leavingAt.
	leaving   []string
	leavingAt time.Time
	lostSince time.Time
	votersAt  time.Time
}

func (g *Group) restoreVoters(identity string, d Durable) {
	g.identity, g.voters, g.votersAt = identity, d.Electorate, g.now
	if i := slices.IndexFunc(g.voters.Set, func(v protocol.Voter) bool { return v.Identity == identity }); i >= 0 {
		g.selfAddr = g.voters.Set[i].Addr // without it, nobody could take our place after a FORCE
	}
	g.ballots = election.New(election.Config{Self: g.self, Epoch: d.Electorate.Ballot, Vote: election.Vote(d.Ballot)})
	g.decides = func(agrees func(id string) bool) bool {
		return g.voters.Majority(func(identity string) bool {
			id := g.sentinelWith(identity)
			return id != "" && agrees(id)
		})
	}
}

// isVoter is true of everyone while sentinels count on sight.
func (g *Group) isVoter(identity string) bool {
	return !g.voters.Recorded() || g.voters.Includes(identity)
}

// identityOf goes by the record for a peer that has not spoken yet. One of the
// first release has only its id, which is also its identity once it is upgraded.
func (g *Group) identityOf(p *peer) string {
	if p.state.From != "" {
		return cmp.Or(p.state.Identity, p.ID)
	}
	for _, set := range [...][]protocol.Voter{g.voters.Set, g.voters.Previous} {
		if i := slices.IndexFunc(set, func(v protocol.Voter) bool { return v.ID == p.ID }); i >= 0 {
			return set[i].Identity
		}
	}
	return p.ID
}

// sentinelWith is the id of the sentinel that has an identity; empty if we know none.
func (g *Group) sentinelWith(identity string) string {
	if identity == g.identity {
		return g.self
	}
	for _, p := range g.peers {
		if g.identityOf(p) == identity {
			return p.ID
		}
	}
	return ""
}

func (g *Group) majorityAnswers() bool {
	return g.fleet.Carries(g.self, func(v election.Voter) bool { return v.Reachable })
}

// countVoters gives the figures for a message, and whether a leader can be elected.
func (g *Group) countVoters() (reachable, needed int, canElect bool) {
	canElect = g.fleet.CanElect(g.self) && g.isVoter(g.identity)
	if !g.voters.Recorded() {
		return g.fleet.Reachable(), g.fleet.Needed(), canElect
	}
	for _, v := range g.voters.Set {
		if g.present(v.Identity) {
			reachable++
		}
	}
	return reachable, max(len(g.voters.Set)/2+1, g.settings.Quorum), canElect
}

// present reports whether the sentinel with an identity answers.
func (g *Group) present(identity string) bool {
	id := g.sentinelWith(identity)
	return id == g.self || (id != "" && g.peer(id).reachable)
}

// wantsOnSight reports whether voters are to count on sight, as in Redis: nothing
// rests on them, or one of them would not know the record.
func (g *Group) wantsOnSight() bool {
	guarded := slices.ContainsFunc(g.nodes, func(n *node) bool { h := n.Hint(); return h.Leased || h.Member != "" })
	older := slices.ContainsFunc(g.peers, func(p *peer) bool { return p.link.Stock || (p.state.From != "" && p.state.Identity == "") })
	return !guarded || older
}

// handleVoters takes the part of p's latest state that is about the voters.
func (g *Group) handleVoters(p *peer) {
	state := &p.state
	if d := state.Detail; d != nil {
		if wire.ValidAddr(d.To) {
			g.selfAddr = d.To
		}
		g.adoptVotersIfNewer(d.Voters)
	}
	claim := state.BallotClaim
	mayPropose := g.isVoter(g.identityOf(p)) || g.votersAreLost()
	if state.VotersVersion != g.voters.Version() || !mayPropose {
		claim = election.None
	}
	g.applyBallot(g.ballots.Receive(g.now, g.ballotFleet(), election.Message{
		From: p.ID, Vote: election.Vote(state.Ballot), Claim: claim, AsOf: p.echoAt,
	}))
}

func (g *Group) adoptVotersIfNewer(v protocol.Voters) {
	if v.Version().After(g.voters.Version()) && v.Valid() && g.ballots.Observe(v.Ballot) {
		g.adoptVoters(v)
	}
}

func (g *Group) adoptVoters(v protocol.Voters) {
	before := g.voters
	g.voters, g.votersAt, g.lostSince = v, g.now, time.Time{}
	g.saveBeforeSending()
	if !v.Changing() {
		g.ballots.Settle(v.Ballot)
	}
	// Voters that have left can no longer tell a leader what they granted.
	if before.Recorded() {
		g.extendGrant(g.now)
	}
	g.primary.stale = g.primary.stale || g.leased() // the change waits for our grant
	for _, p := range slices.Clone(g.peers) {
		dropped := slices.ContainsFunc(slices.Concat(before.Set, before.Previous), func(old protocol.Voter) bool { return old.ID == p.ID })
		if dropped && v.Recorded() && !p.reachable && !v.Includes(g.identityOf(p)) {
			g.emit("-sentinel", g.describePeer(p))
			g.removePeer(p)
		}
	}
	for _, voter := range v.Set {
		known := voter.ID == g.self || voter.Addr == g.selfAddr || g.peer(voter.ID) != nil ||
			slices.ContainsFunc(g.peers, func(p *peer) bool { return p.Addr == voter.Addr })
		if !known && wire.ValidAddr(voter.Addr) && wire.IsWord(voter.ID) && len(g.peers) < maxPeers {
			g.emit("+sentinel", g.describePeer(g.addPeer(Voter{voter.ID, voter.Addr}, time.Time{})))
		}
	}
	g.readFleet()
}

func (g *Group) checkVoters() {
	if !g.isVoter(g.identity) && g.due(g.votersAt.Add(2*complainAfter)) {
		g.raise(view.ProblemStranger, "", "this sentinel is new to the group, or has lost its state file, so it does not count until "+
			"a majority of the %d recorded voters admits it; if most of them have lost theirs, that takes a sentinel at "+
			"each of their addresses, and every node%s", len(g.voters.Set), g.absentees())
	}
}
