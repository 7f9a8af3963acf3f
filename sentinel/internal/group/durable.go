package group

import "github.com/picket-ha/picket/failover"

// Durable is what a sentinel must remember of a group. Its JSON form is part
// of the state file.
type Durable struct {
	Config
	Epoch       uint64      `json:"epoch"`
	VoteEpoch   uint64      `json:"vote_epoch"`
	VoteFor     string      `json:"vote_for,omitempty"`
	Replicas    []string    `json:"replicas,omitempty"`
	Voters      []Voter     `json:"voters,omitempty"`
	Maintenance Maintenance `json:"maintenance,omitzero"`
}

// Config is a leader's decision. The one with the highest epoch holds.
type Config struct {
	ConfigEpoch uint64 `json:"config_epoch"`
	Primary     string `json:"primary"`
	// Leader breaks the tie when FORCE has used an epoch twice. It is empty
	// if the decision was Redis Sentinel's or the operator's.
	Leader  string  `json:"leader,omitempty"`
	Lineage Lineage `json:"lineage,omitzero"`
}

// Lineage is the stored form of a failover.Lineage.
type Lineage struct {
	ID     string `json:"id"`
	Parent string `json:"parent,omitempty"`
	Fork   int64  `json:"fork,omitempty"`
}

// Voter is another sentinel of the group.
type Voter struct {
	ID   string `json:"id"`
	Addr string `json:"addr"`
}

// Maintenance is a fleet-wide switch. The highest version holds, and at equal
// versions, on does.
type Maintenance struct {
	On      bool  `json:"on"`
	Version int64 `json:"version"`
}

func (m Maintenance) newerThan(other Maintenance) bool {
	return m.Version > other.Version || m.Version == other.Version && m.On && !other.On
}

func (in Maintain) apply(g *Group) {
	// The wall clock lets a sentinel that missed the last change still override it.
	g.maintenance = Maintenance{On: in.On, Version: max(g.maintenance.Version+1, g.now.UnixMilli())}
	g.changed()
}

// Durable is the state to store.
func (g *Group) Durable() Durable {
	vote := g.election.Vote()
	d := Durable{
		Config: g.config(), Epoch: g.election.Epoch(),
		VoteEpoch: vote.Epoch, VoteFor: vote.For, Maintenance: g.maintenance,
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

func (g *Group) config() Config {
	return Config{g.configEpoch, g.primary.Addr, g.configLeader, Lineage(g.topology.Lineage())}
}

func (l Lineage) unstored() failover.Lineage { return failover.Lineage(l) }
