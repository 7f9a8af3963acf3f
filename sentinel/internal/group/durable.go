package group

import (
	"github.com/picket-ha/picket/failover"
	"github.com/picket-ha/picket/internal/protocol"
	"github.com/picket-ha/picket/sentinel/internal/wire"
)

// Durable is what a sentinel must remember of a group. Its JSON form is part
// of the state file.
//
// This is where a vote is stored. A Step that changes the vote sets Ready.Sync.
// The event loop then holds back all that the group would send (sentinel/effects.go)
// until this is in the state file (sentinel/save.go, and package state).
type Durable struct {
	wire.Config
	Epoch       uint64           `json:"epoch"`
	VoteEpoch   uint64           `json:"vote_epoch"`
	VoteFor     string           `json:"vote_for,omitempty"`
	Replicas    []string         `json:"replicas,omitempty"`
	Voters      []Voter          `json:"voters,omitempty"`
	Maintenance wire.Maintenance `json:"maintenance,omitzero"`

	// Identity is empty until the group has first run.
	Identity string          `json:"identity,omitempty"`
	Memory   failover.Memory `json:"memory,omitzero"`
	// Electorate is the recorded voters, and Ballot our vote on changing them.
	Electorate protocol.Voters `json:"electorate,omitzero"`
	Ballot     wire.Ballot     `json:"ballot,omitzero"`
	Bound      wire.Bound      `json:"bound,omitzero"`
	// Successor is a node that an edited monitor line names, and that the record
	// does not know. It starts a new record unless a recorded node answers.
	Successor string `json:"successor,omitempty"`
}

// Voter is another sentinel of the group.
type Voter struct {
	ID   string `json:"id"`
	Addr string `json:"addr"`
}

func (g *Group) setMaintenance(in Maintain) {
	// The wall clock lets a sentinel that missed the last change still override it.
	g.maintenance = wire.Maintenance{On: in.On, Version: max(g.maintenance.Version+1, g.now.UnixMilli())}
	g.saveBeforeSending()
}

// Durable is the state to store.
func (g *Group) Durable() Durable {
	vote := g.election.Vote()
	d := Durable{
		Config: g.config(), Epoch: g.election.Epoch(),
		VoteEpoch: vote.Epoch, VoteFor: vote.For, Maintenance: g.maintenance,
		Identity: g.identity, Memory: g.topology.Memory(), Electorate: g.voters, Ballot: wire.Ballot(g.ballots.Vote()),
		Bound: g.bound, Successor: g.successor,
	}
	for _, n := range g.nodes {
		if n != g.primary {
			d.Replicas = append(d.Replicas, n.Addr)
		}
	}
	for _, p := range g.peers {
		d.Voters = append(d.Voters, p.Voter)
	}
	return d
}

func (g *Group) config() wire.Config {
	c := wire.Config{ConfigEpoch: g.configEpoch, Primary: g.primary.Addr, Leader: g.configLeader}
	if g.topology.Decided() {
		c.Lineage = wire.Lineage(g.topology.Lineage())
	}
	return c
}
