package group

import (
	"slices"
	"time"

	"github.com/picket-ha/picket/election"
)

// Note is all that one sentinel tells another about a group. Each is complete,
// so any may be lost. Its JSON form is the protocol between Picket releases.
type Note struct {
	Group string `json:"group"`
	From  string `json:"from"`
	// Boot and Stamp are the sender's start and its clock, in microseconds.
	// Stamp rises with every note; Echo is the highest seen from the receiver.
	Boot  int64 `json:"boot"`
	Stamp int64 `json:"stamp"`
	Echo  int64 `json:"echo,omitempty"`
	// Reply asks for a note in return.
	Reply bool `json:"reply,omitempty"`

	Config
	Maintenance Maintenance `json:"maintenance,omitzero"`
	// Down is the sender's opinion of the primary that it names.
	Down bool `json:"down,omitempty"`

	VoteEpoch uint64         `json:"vote_epoch,omitempty"`
	VoteFor   string         `json:"vote_for,omitempty"`
	Claim     election.Claim `json:"claim,omitempty"`
	// Working means that it is giving orders; Loyal, that it stands behind a
	// candidate or a leader.
	Working bool `json:"working,omitempty"`
	Loyal   bool `json:"loyal,omitempty"`
	// LeaseMs is what remains of the last lease that it granted.
	LeaseMs          int64 `json:"lease_ms,omitempty"`
	QuorumDurability bool  `json:"quorum_durability,omitempty"`
	// Reaches lists the voters that answer it; only in a note to one receiver.
	Reaches []string `json:"reaches,omitempty"`
}

// maxLease bounds what a peer can make a leader wait.
const maxLease = time.Minute

func (in Heard) apply(g *Group) {
	n := in.Note
	known := g.peer(n.From) != nil
	// Another fleet may use the same name for another group.
	if n.From == g.self || !ValidAddr(n.Primary) || !known && !g.recognises(n.Config) {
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
	if n.Maintenance.newerThan(g.maintenance) {
		g.maintenance = n.Maintenance
		g.changed()
	}
	g.consider(n.Config, p)
	current := g.shares(n.Config)
	if current {
		g.topology.Learn(n.Lineage.unstored())
	} else {
		n.Claim = election.None // it would fail over a primary that is no longer one
	}
	p.owedNote = p.owedNote || n.Reply || n.ConfigEpoch < g.configEpoch || g.maintenance.newerThan(n.Maintenance)
	g.opinions.Record(g.now, p.ID, n.Down && current)
	g.judge()
	g.elect(g.election.Receive(g.now, g.fleet, election.Message{
		From: p.ID, Vote: election.Vote{Epoch: n.VoteEpoch, For: n.VoteFor}, Claim: n.Claim, AsOf: p.echoAt,
	}))
}

// outdates reports whether n is older than what we have from p. A clock that
// went back across a restart silences a peer for a few seconds at most.
func (p *peer) outdates(now time.Time, n Note) bool {
	if n.Boot == p.note.Boot {
		return n.Stamp < p.note.Stamp || n.Stamp == p.note.Stamp && n.Echo == 0
	}
	return n.Boot < p.note.Boot && now.Sub(p.heardAt) < idleNotePeriod
}

// Note is this sentinel's word as of the last Step, for no receiver in particular.
func (g *Group) Note() Note {
	m := g.election.Message()
	g.stamp = max(g.stamp+1, g.boot.UnixMicro()+g.now.Sub(g.boot).Microseconds())
	return Note{
		Group: g.name, From: g.self, Boot: g.boot.UnixMicro(), Stamp: g.stamp,
		Config: g.config(), Maintenance: g.maintenance, Down: g.saysDown(),
		VoteEpoch: m.Vote.Epoch, VoteFor: m.Vote.For, Claim: m.Claim,
		Working: g.attempt != nil, Loyal: g.election.Following(g.now) != "",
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
