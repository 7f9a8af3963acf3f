package failover

import (
	"errors"
	"time"

	"github.com/picket-ha/picket/internal/protocol"
)

// Action is what an Order asks of a node.
type Action int

// The actions. Each ends with the node's report being read.
const (
	// Inspect only reads the report.
	Inspect Action = iota
	// Fence freezes the node's offset, and keeps a partial resync possible.
	// A stock node has no such command, and is pointed at Upstream: itself.
	Fence
	// Follow makes the node a replica of Upstream, and lifts a fence.
	Follow
	// Demote is Follow for a primary: it also ends a pause, and disconnects clients.
	Demote
	// Hold makes the node a primary that takes no writes for Pause.
	Hold
	// Promote makes the node a primary, ends a pause, and disconnects clients.
	Promote
	// Seize is Promote, and also dissolves the members of quorum durability.
	Seize
	// Pause holds a primary's writes for Pause.
	Pause
	// Unpause ends a pause.
	Unpause
	// SetMembers changes the Members of quorum durability, through the primary.
	SetMembers
	// Disconnect closes a replica's connections to clients other than sentinels and proxies.
	Disconnect
	// StoreRecord gives a Picket node a copy of the group's record.
	StoreRecord
)

var actionNames = [...]string{
	"inspect", "fence", "follow", "demote", "hold", "promote", "seize", "pause", "unpause", "set-members",
	"disconnect", "store-record",
}

func (a Action) String() string { return actionNames[a] }

// RepairStep is the Step of orders given outside an attempt. It is above every
// step of the attempt that settled their epoch.
const RepairStep = protocol.RepairStep

// Order is one instruction to one node. A Picket node refuses an order whose
// Epoch and Step are below the highest that it has taken.
type Order struct {
	Node     string
	Action   Action
	Upstream string
	Pause    time.Duration
	// Members, in a Promote, replace the quorum after an unclean recovery.
	Members []string
	// History, in a Follow or a Demote, is the one that the node is to copy.
	History string
	// Record is the encoded record of a StoreRecord.
	Record string
	// RunID, if set, is the run of the node that the order is meant for. A node
	// that has restarted since may hold less than it was chosen for.
	RunID string
	Epoch uint64
	Step  int
}

// Errors of an order that change what an attempt does. Wrap them for detail.
var (
	// ErrDenied means that the node lacks the command, or our right to run it.
	ErrDenied = errors.New("command denied")
	// ErrStale means that the node has heard from a later leader.
	ErrStale = errors.New("the node has seen a later epoch")
)

// ErrNoCandidate is wrapped by the error of an attempt that found no node to promote.
var ErrNoCandidate = errors.New("no replica may be promoted")
