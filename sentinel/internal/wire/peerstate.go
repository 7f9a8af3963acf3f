package wire

import (
	"time"

	"github.com/picket-ha/picket/election"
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
