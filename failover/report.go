package failover

import "time"

// Report is what a node says of itself in INFO.
type Report struct {
	RunID   string
	Primary bool
	Loading bool
	Keys    int64
	// StartedEmpty means that this run loaded no data from disk.
	StartedEmpty bool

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
}

func (r *Report) fenced() bool { return r.Picket != nil && r.Picket.Fenced }
