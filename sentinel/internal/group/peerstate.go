package group

import (
	"slices"
	"time"

	"github.com/picket-ha/picket/election"
	"github.com/picket-ha/picket/sentinel/internal/wire"
)

// maxLease bounds what a peer can make a leader wait.
const maxLease = time.Minute

func (g *Group) handlePeerState(in wire.PeerStateReceived) {
	state := in.State
	if state.From == g.self || !wire.ValidAddr(state.Primary) {
		return
	}
	// Another fleet may use the same name for another group.
	if stranger := g.peer(state.From) == nil; stranger && !g.recognises(state.Config) && !g.sharesHistory(state.Detail) {
		return
	}
	if p := g.peer(state.From); p != nil && p.outdates(g.now, state) {
		return
	}
	p := g.addOrMovePeer(state.From, in.Addr)
	if p == nil || !g.observeEpoch(max(state.ConfigEpoch, state.VoteEpoch)) {
		return
	}
	state.LeaseMs = min(state.LeaseMs, maxLease.Milliseconds())
	if state.Echo == 0 {
		state.Reaches = p.state.Reaches
	}
	if state.Detail != nil {
		p.bound = state.Detail.Bound
	} else if !state.Config.SameDecision(p.state.Config) || state.Identity != p.state.Identity || state.VoteEpoch != p.state.VoteEpoch {
		p.bound = wire.Bound{Granted: true} // not known, so the worst is assumed
	}
	p.state, p.receivedAt = state, g.now
	if boot := g.boot.UnixMicro(); state.Echo >= boot && state.Echo <= g.stamp {
		p.echoAt = later(p.echoAt, g.boot.Add(time.Duration(state.Echo-boot)*time.Microsecond))
	}
	if state.Maintenance.NewerThan(g.maintenance) {
		g.maintenance = state.Maintenance
		g.saveBeforeSending()
	}
	g.adoptIfNewer(state.Config, p)
	current := g.sharesConfig(state.Config)
	if current {
		g.mergeMemory(state)
	}
	g.handleVoters(p)
	// Its claim would be about a primary that is no longer one, or to an electorate that is not ours.
	if !current || state.VotersVersion != g.voters.Version() || !g.isVoter(g.identityOf(p)) {
		state.Claim = election.None
	}
	behindUs := state.ConfigEpoch < g.configEpoch || g.maintenance.NewerThan(state.Maintenance) ||
		(state.Identity != "" && g.voters.Version().After(state.VotersVersion))
	p.needsState = p.needsState || state.WantsReply || behindUs
	g.opinions.Record(g.now, p.ID, state.Down && current)
	g.updateDownState()
	g.applyElection(g.election.Receive(g.now, g.fleet, election.Message{
		From: p.ID, Vote: election.Vote{Epoch: state.VoteEpoch, For: state.VoteFor}, Claim: state.Claim, AsOf: p.echoAt,
	}))
}

// outdates reports whether state is older than what we have from p. A clock that
// went back across a restart silences a peer for a few seconds at most.
func (p *peer) outdates(now time.Time, state wire.PeerState) bool {
	if state.Boot == p.state.Boot {
		gossipedCopy := state.Stamp == p.state.Stamp && state.Echo == 0 // the direct one says more
		return state.Stamp < p.state.Stamp || gossipedCopy
	}
	return state.Boot < p.state.Boot && now.Sub(p.receivedAt) < idleStatePeriod
}

// PeerState is this sentinel's state as of the last Step, for no receiver in particular.
func (g *Group) PeerState() wire.PeerState {
	m := g.election.Message()
	g.stamp = max(g.stamp+1, g.boot.UnixMicro()+g.now.Sub(g.boot).Microseconds())
	return wire.PeerState{
		Group: g.name, From: g.self, Boot: g.boot.UnixMicro(), Stamp: g.stamp,
		Config: g.config(), Maintenance: g.maintenance, Down: g.saysDown(),
		VoteEpoch: m.Vote.Epoch, VoteFor: m.Vote.For, Claim: m.Claim,
		FailingOver: g.phase != idle, Following: g.election.Following(g.now) != "",
		LeaseMs:          max((g.grantedUntil.Sub(g.now) + time.Millisecond - 1).Milliseconds(), 0),
		QuorumDurability: g.settings.QuorumDurability,
		Identity:         g.identity, VotersVersion: g.voters.Version(), OnSight: g.wantsOnSight(),
		Ballot: wire.Ballot(g.ballots.Vote()), BallotClaim: g.ballots.Message().Claim,
	}
}

func (g *Group) saysDown() bool { return g.cause != notDown && g.due(g.resumeAt) }

func (g *Group) reaches() (ids []string) {
	for _, p := range g.peers {
		if p.reachable {
			ids = append(ids, p.ID)
		}
	}
	return slices.Clip(ids)
}
