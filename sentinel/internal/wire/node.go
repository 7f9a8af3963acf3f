package wire

import (
	"errors"
	"time"

	"github.com/picket-ha/picket/failover"
	"github.com/picket-ha/picket/internal/protocol"
	"github.com/picket-ha/picket/monitor"
)

// Probe is a PING to a node, and what rides on it.
type Probe struct {
	Node string
	Info bool
	// Lease is set for a primary that writes only under one.
	Lease *Lease
}

// Lease lets a primary write for Length, counted from when it issued Token.
// With a zero Length it only fetches a token.
type Lease struct {
	ConfigEpoch uint64
	Token       int64
	Length      time.Duration
	// Identity is set in a grant that names the node, the voters and the replicas.
	Identity, Node string
	Electorate     protocol.Voters
	Required       []string
	// Voters and Replicas count them instead, for an older node or voters that join on sight.
	Voters, Replicas int
}

// ProbeResult ends a Probe.
type ProbeResult struct {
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

// Reprobe asks for a probe now: some connection to the node broke, or a lease was withheld.
type Reprobe struct{ Node string }

// OrderResult ends a failover.Order. Info is the node's report after it.
type OrderResult struct {
	Order failover.Order
	Info  *Info
	Err   error
	// Caveat names a lesser part of the order that the node refused.
	Caveat string
}

// Fault is the cause of a failure, with its view.Problem code if it has one.
type Fault struct{ Code, Text string }

// ErrLeftShard is the fault of a node that reports another shard than its group's.
var ErrLeftShard = errors.New("the node at this address is no longer part of the shard")
