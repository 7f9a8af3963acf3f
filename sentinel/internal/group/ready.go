package group

import (
	"time"

	"github.com/picket-ha/picket/failover"
	"github.com/picket-ha/picket/internal/view"
	"github.com/picket-ha/picket/sentinel/internal/wire"
)

// Ready is what the caller must do after a Step.
type Ready struct {
	Probes []wire.Probe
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
	Orders     []failover.Order
	PeerStates []PeerMessage
	// Gossip is our state, to spread to everyone, by any route.
	Gossip      *wire.PeerState
	DownQueries []wire.DownQuery
	// Hello is to be published on HelloTo, and sent to the sentinels HelloPeers.
	Hello               wire.Hello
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
	return o.Gossip == nil && len(o.Orders)+len(o.PeerStates)+len(o.DownQueries)+len(o.HelloTo)+len(o.HelloPeers)+
		len(o.Answers)+len(o.Events)+len(o.Moves)+len(o.Records)+len(o.Passed) == 0
}

// PeerMessage is our state, for the sentinel at To.
type PeerMessage struct {
	To    string
	State wire.PeerState
}

// Answer ends a DownQueryReceived or a Switch.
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
