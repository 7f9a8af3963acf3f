package group

import (
	"time"

	"github.com/picket-ha/picket/failover"
	"github.com/picket-ha/picket/internal/view"
)

// Ready is what the caller must do after a Step.
type Ready struct {
	Probes []Probe
	// Save means that Durable changed; Sync, that Outward depends on the change.
	Save, Sync bool
	// Members means that Nodes changed.
	Members bool
	Outward
	// Wake is when the next Tick is due.
	Wake time.Time
}

// Outward is what others get to see.
type Outward struct {
	Orders []failover.Order
	Notes  []Letter
	// Gossip is a note to spread to everyone, by any route.
	Gossip *Note
	Asks   []Ask
	// Hello is to be published on HelloTo, and sent to the sentinels HelloPeers.
	Hello               Hello
	HelloTo, HelloPeers []string
	Answers             []Answer
	Events              []Event
	// Moves are for the client-reconfig script.
	Moves   []Move
	Records []view.Failover
	// Passed lists the view.CrashPoints that this step went by.
	Passed []string
}

// Empty reports whether there is nothing to do.
func (o *Outward) Empty() bool {
	return o.Gossip == nil && len(o.Orders)+len(o.Notes)+len(o.Asks)+len(o.HelloTo)+len(o.HelloPeers)+
		len(o.Answers)+len(o.Events)+len(o.Moves)+len(o.Records)+len(o.Passed) == 0
}

// Probe is a PING to a node, and what rides on it.
type Probe struct {
	Node string
	Info bool
	// Lease is set for a primary that writes only under one.
	Lease *Lease
}

// Lease vouches for a primary for Length, counted from when it issued Token.
// With a zero Length it only fetches a token.
type Lease struct {
	ConfigEpoch      uint64
	Voters, Replicas int
	Token            int64
	Length           time.Duration
}

// Letter is a note for the sentinel at To.
type Letter struct {
	To   string
	Note Note
}

// Ask is IS-MASTER-DOWN-BY-ADDR for the Redis Sentinel Peer, at To.
type Ask struct {
	To, Peer  string
	Primary   string
	Epoch     uint64
	Candidate string
}

// Answer ends an Asked or a Switch.
type Answer struct {
	Ticket  uint64
	Verdict view.Verdict
	Err     error
}

// Event is to be published and logged.
type Event struct{ Name, Payload string }

// Move is a change of primary, with addresses as clients are to use them.
type Move struct {
	Leader   bool
	From, To string
}
