package wire

import (
	"time"

	"github.com/picket-ha/picket/election"
	"github.com/picket-ha/picket/failover"
	"github.com/picket-ha/picket/internal/protocol"
)

// PeerState is all that one sentinel tells another about a group. Each is complete,
// so any may be lost. Its JSON form is the protocol between Picket releases.
type PeerState struct {
	Group string `json:"group"`
	From  string `json:"from"`
	// Boot and Stamp are the sender's start and its clock, in microseconds.
	// Stamp rises with every message; Echo is the highest seen from the receiver.
	Boot  int64 `json:"boot"`
	Stamp int64 `json:"stamp"`
	Echo  int64 `json:"echo,omitempty"`
	// WantsReply asks for the receiver's state in return.
	WantsReply bool `json:"reply,omitempty"`

	Config
	Maintenance Maintenance `json:"maintenance,omitzero"`
	// Down is the sender's opinion of the primary that it names.
	Down bool `json:"down,omitempty"`

	VoteEpoch uint64         `json:"vote_epoch,omitempty"`
	VoteFor   string         `json:"vote_for,omitempty"`
	Claim     election.Claim `json:"claim,omitempty"`
	// FailingOver means that it is giving orders; Following, that it stands behind a
	// candidate or a leader.
	FailingOver bool `json:"working,omitempty"`
	Following   bool `json:"loyal,omitempty"`
	// LeaseMs is what remains of the last lease that it granted.
	LeaseMs          int64 `json:"lease_ms,omitempty"`
	QuorumDurability bool  `json:"quorum_durability,omitempty"`
	// Reaches lists the voters that answer it; only in a message to one receiver.
	Reaches []string `json:"reaches,omitempty"`

	// Identity is random, and lasts as long as the sender's stored votes. The first
	// release sends none, nor any of what follows.
	Identity string `json:"identity,omitempty"`
	// VotersVersion names its recorded voters. OnSight means that it wants none recorded.
	VotersVersion protocol.VotersVersion `json:"voters_version,omitzero"`
	OnSight       bool                   `json:"on_sight,omitempty"`
	// Ballot is its vote and its claim in the elections that change the voters.
	Ballot      Ballot         `json:"ballot,omitzero"`
	BallotClaim election.Claim `json:"ballot_claim,omitempty"`
	// Detail is only in a message to one receiver, since gossip has no room for it.
	Detail *Detail `json:"detail,omitempty"`
}

// Ballot is a vote in an election that changes the voters.
type Ballot struct {
	Epoch uint64 `json:"epoch"`
	For   string `json:"for,omitempty"`
}

// Detail is the rest of the sender's record.
type Detail struct {
	// To is the receiver's address, as the sender knows it.
	To     string          `json:"to,omitempty"`
	Memory failover.Memory `json:"memory,omitzero"`
	Voters protocol.Voters `json:"voters,omitzero"`
	Bound  Bound           `json:"bound,omitzero"`
}

// Bound lists replicas that every grant of one sentinel names, in its config
// epoch. The primary cannot go on without sentinels unless those promise.
type Bound struct {
	// Granted is false if it has made no grant that names any.
	Granted  bool     `json:"granted"`
	Replicas []string `json:"replicas,omitempty"`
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

// SameDecision reports whether two configs name one primary in one epoch.
func (c Config) SameDecision(other Config) bool {
	return c.ConfigEpoch == other.ConfigEpoch && c.Primary == other.Primary
}

// Lineage is the stored form of a failover.Lineage.
type Lineage struct {
	ID     string `json:"id"`
	Parent string `json:"parent,omitempty"`
	Fork   int64  `json:"fork,omitempty"`
}

// Maintenance is a fleet-wide switch. The highest version holds, and at equal
// versions, on does.
type Maintenance struct {
	On      bool  `json:"on"`
	Version int64 `json:"version"`
}

// NewerThan reports whether m overrides other.
func (m Maintenance) NewerThan(other Maintenance) bool {
	if m.Version != other.Version {
		return m.Version > other.Version
	}
	return m.On && !other.On
}

// PeerStateReceived is the state of the sentinel at Addr, sent to us or passed on by gossip.
type PeerStateReceived struct {
	Addr  string
	State PeerState
}

// PeerLink is the state of the connection to another sentinel.
type PeerLink struct {
	// ID is who last answered there; empty if nobody has, or it would not say.
	ID string
	// Stock marks a Redis Sentinel.
	Stock     bool
	Reachable bool
	// SilentSince is when the first unanswered PING left.
	SilentSince time.Time
	LastOK      time.Time
	RoundTrip   time.Duration
	Fault       Fault
}
