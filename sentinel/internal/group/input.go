package group

import (
	"time"

	"github.com/picket-ha/picket/failover"
	"github.com/picket-ha/picket/monitor"
)

// Input is something that happened.
type Input interface{ apply(g *Group) }

// Tick says that time has passed, or that the World has changed.
type Tick struct{}

// Info is a node's reply to INFO.
type Info struct {
	Report failover.Report
	Text   string
	// Announced is false for a replica that asks to be hidden from clients.
	Announced bool
	// FullSyncs counts the full syncs that the node has served.
	FullSyncs int64
	// Acked is the offset that each of its replicas has acknowledged.
	Acked map[string]int64
	// LeaseMs is what remains of a Picket primary's lease.
	LeaseMs int64
	// Shard is the id of a cluster node's shard.
	Shard string
}

// Fault is the cause of a failure, with its view.Problem code if it has one.
type Fault struct{ Code, Text string }

// Probed ends a Probe.
type Probed struct {
	Probe  Probe
	Result monitor.Result
	// Pong is false for the valid replies that are errors, such as LOADING.
	Pong      bool
	RoundTrip time.Duration
	// Info is set if it was asked for, and on every new connection.
	Info  *Info
	Token int64
	Fault Fault
}

// Dropped asks for a probe now: some connection to the node broke, or a lease was withheld.
type Dropped struct{ Node string }

// Obeyed ends an order. Info is the node's report after it.
type Obeyed struct {
	Order failover.Order
	Info  *Info
	Err   error
	// Caveat names a lesser part of the order that the node refused.
	Caveat string
}

// Heard is a note from the sentinel at Addr, sent to us or passed on by gossip.
type Heard struct {
	Addr string
	Note Note
}

// Greeted is a hello, seen on the node Via, or published to us if that is empty.
type Greeted struct {
	Hello Hello
	Via   string
}

// Asked is IS-MASTER-DOWN-BY-ADDR. Candidate is empty if no vote is wanted.
type Asked struct {
	Ticket    uint64
	Primary   string
	Epoch     uint64
	Candidate string
}

// Told is a Redis Sentinel's reply to an Ask.
type Told struct {
	Ask       Ask
	Down      bool
	VoteFor   string
	VoteEpoch uint64
}

// Switch is SENTINEL FAILOVER.
type Switch struct {
	Ticket uint64
	Target string
	Force  bool
}

// Reset forgets the nodes and voters that do not answer.
type Reset struct{}

// Configure replaces the settings.
type Configure struct{ Settings Settings }

// Maintain turns maintenance on or off for the whole fleet.
type Maintain struct{ On bool }

// World is what a sentinel knows apart from any one group. Its answers are
// inputs like any other: when one changes, the group is due a Tick.
type World interface {
	// Peer describes the link to the sentinel at addr.
	Peer(addr string) PeerLink
	// Resolve gives a host name's last known IP, if any, and the error of the
	// latest lookup. It does not wait.
	Resolve(host string) (ip string, err error)
	// Claimed reports whether addr is the primary of a group other than this one.
	Claimed(group, addr string) bool
	// Broken says why the state cannot be stored; empty if it can.
	Broken() string
	// Crowd is the sum of every [Group.Crowd]. A change in it needs no Tick.
	Crowd() Crowd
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
