package failover

import (
	"time"

	"github.com/picket-ha/picket/internal/protocol"
)

// Report is what a node says of itself in INFO.
type Report struct {
	RunID   string
	Primary bool
	Loading bool
	Keys    int64
	// StartedEmpty means that this run loaded no data from disk.
	StartedEmpty bool
	// Uptime is how long this run has lasted; zero if that is not known.
	Uptime time.Duration
	// Stopping is true of a node that is shutting down.
	Stopping bool

	// Upstream is the host:port that a replica follows. If that is a node of
	// the topology, the caller gives it as that node's Addr.
	Upstream string
	// Spelled is Upstream as the node wrote it, which may be another name for it.
	Spelled string
	LinkUp  bool
	// FullSync is true while a replica receives a snapshot.
	FullSync bool
	// LinkDownFor is negative if the link has never been up.
	LinkDownFor time.Duration
	// Priority is reported by replicas only.
	Priority int
	// Replicas are the addresses that follow this node.
	Replicas []string

	// Lineage and Offset name the data that the node holds.
	Lineage Lineage
	Offset  int64
	// NoPosition means that they do not: the node has dropped its place in that
	// history, as stock Redis does in a full sync that fails.
	NoPosition bool

	// Picket is nil for a stock node.
	Picket *Supervision
}

// Lineage names a history of writes. Offsets compare only within one.
type Lineage struct {
	ID string
	// Parent is the history that this one continues, if any, and Fork the
	// last offset that the two share.
	Parent string
	Fork   int64
}

// Supervision is what a Picket node adds to its report.
type Supervision struct {
	NodeID string
	// Epoch is the highest that the node has taken an order in.
	Epoch uint64
	// DataEpoch is the epoch of the primary that wrote the end of its data.
	DataEpoch uint64
	Fenced    bool
	// Intact is false if the node may have lost writes that it acknowledged.
	Intact bool
	// Leased is true if, as primary, it writes only under a lease.
	Leased bool
	// Promise is how much longer a replica upholds its last primary's lease.
	Promise time.Duration
	// Members are the node ids that count under quorum durability.
	// PreviousMembers is set while a change to them is not yet committed.
	Members, PreviousMembers []string
	// Protocol is the version of the orders that it understands, from 2 up; or zero.
	Protocol int
	// Refusing is true of a primary that a fence or the want of a lease stops.
	Refusing bool
	// Branches are earlier histories of its data, which may be in no record.
	Branches []History
	// Author is true of a primary that holds all that its epoch wrote.
	Author bool
}

func (r *Report) fenced() bool { return r.Picket != nil && r.Picket.Fenced }

func (l Lineage) history() protocol.History {
	return protocol.History{ID: l.ID, Parent: l.Parent, Fork: l.Fork}
}

func (r *Report) position() protocol.Position {
	return protocol.Position{History: r.Lineage.ID, Offset: r.Offset}
}
