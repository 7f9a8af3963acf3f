package group

import (
	"slices"
	"time"

	"github.com/picket-ha/picket/election"
	"github.com/picket-ha/picket/failover"
	"github.com/picket-ha/picket/sentinel/internal/wire"
)

// maxLease bounds what a peer can make a leader wait.
const maxLease = time.Minute

func (g *Group) handlePeerState(in wire.PeerStateReceived) {
	n := in.State
	known := g.peer(n.From) != nil
	// Another fleet may use the same name for another group.
	if n.From == g.self || !wire.ValidAddr(n.Primary) || !known && !g.recognises(n.Config) {
		return
	}
	if p := g.peer(n.From); p != nil && p.outdates(g.now, n) {
		return
	}
	p := g.meet(n.From, in.Addr)
	if p == nil || !g.observeEpoch(max(n.ConfigEpoch, n.VoteEpoch)) {
		return
	}
	n.LeaseMs = min(n.LeaseMs, maxLease.Milliseconds())
	if n.Echo == 0 {
		n.Reaches = p.note.Reaches
	}
	p.note, p.heardAt = n, g.now
	if boot := g.boot.UnixMicro(); n.Echo >= boot && n.Echo <= g.stamp {
		p.echoAt = later(p.echoAt, g.boot.Add(time.Duration(n.Echo-boot)*time.Microsecond))
	}
	if n.Maintenance.NewerThan(g.maintenance) {
		g.maintenance = n.Maintenance
		g.changed()
	}
	g.consider(n.Config, p)
	current := g.shares(n.Config)
	if current {
		g.topology.Learn(failover.Lineage(n.Lineage))
	} else {
		n.Claim = election.None // it would fail over a primary that is no longer one
	}
	p.owedNote = p.owedNote || n.WantsReply || n.ConfigEpoch < g.configEpoch || g.maintenance.NewerThan(n.Maintenance)
	g.opinions.Record(g.now, p.ID, n.Down && current)
	g.judge()
	g.elect(g.election.Receive(g.now, g.fleet, election.Message{
		From: p.ID, Vote: election.Vote{Epoch: n.VoteEpoch, For: n.VoteFor}, Claim: n.Claim, AsOf: p.echoAt,
	}))
}

// outdates reports whether n is older than what we have from p. A clock that
// went back across a restart silences a peer for a few seconds at most.
func (p *peer) outdates(now time.Time, n wire.PeerState) bool {
	if n.Boot == p.note.Boot {
		return n.Stamp < p.note.Stamp || n.Stamp == p.note.Stamp && n.Echo == 0
	}
	return n.Boot < p.note.Boot && now.Sub(p.heardAt) < idleNotePeriod
}

// PeerState is this sentinel's word as of the last Step, for no receiver in particular.
func (g *Group) PeerState() wire.PeerState {
	m := g.election.Message()
	g.stamp = max(g.stamp+1, g.boot.UnixMicro()+g.now.Sub(g.boot).Microseconds())
	return wire.PeerState{
		Group: g.name, From: g.self, Boot: g.boot.UnixMicro(), Stamp: g.stamp,
		Config: g.config(), Maintenance: g.maintenance, Down: g.saysDown(),
		VoteEpoch: m.Vote.Epoch, VoteFor: m.Vote.For, Claim: m.Claim,
		FailingOver: g.attempt != nil, Following: g.election.Following(g.now) != "",
		LeaseMs:          max((g.grantedUntil.Sub(g.now) + time.Millisecond - 1).Milliseconds(), 0),
		QuorumDurability: g.settings.QuorumDurability,
	}
}

func (g *Group) saysDown() bool { return g.cause != notDown && g.due(g.calmUntil) }

func (g *Group) reaches() (ids []string) {
	for _, p := range g.peers {
		if p.reachable {
			ids = append(ids, p.ID)
		}
	}
	return slices.Clip(ids)
}
