package supervision

import (
	"log/slog"
	"time"

	"github.com/picket-ha/picket/internal/invariant"
	"github.com/picket-ha/picket/internal/protocol"
)

// Host is the server that a [Node] governs. Its methods take effect before they
// return, and decide nothing.
type Host interface {
	Disk
	Stream

	// BecomePrimary ends the link to the primary, continues the history under a
	// new replication id, and drops the replicas so that they learn it.
	BecomePrimary()
	// DropUnassuredReplicas disconnects the replicas that were told, when they
	// connected, that catching up would not make them intact.
	DropUnassuredReplicas()
	// Attached reports whether the node with this id is an online, direct replica.
	Attached(nodeID string) bool
	// Release lets go the replies that wait for this offset or an earlier one.
	Release(committed int64)

	Random() uint64
	Report(level slog.Level, message string, args ...any)
}

// Disk is what outlives a crash.
type Disk interface {
	// SaveState returns nil only once the state is on stable storage.
	SaveState(State) error
	// LogSynced reports whether every write acknowledged so far is synced to an
	// append-only file, and every later one will be.
	LogSynced() bool
}

// Stream is the replication stream.
type Stream interface {
	// History is the one that the data is of, with the one that it continues.
	History() protocol.History
	Offset() int64
	AppendEpochEntry(EpochEntry)
	AppendHeartbeat(Heartbeat)
	// AppendBarrier adds an entry that has no effect but to be acknowledged.
	AppendBarrier()
}

// Role is the part that a node plays.
type Role int

// The roles. A node is Loading once, and then changes between the other two.
const (
	Loading Role = iota
	Replica
	Primary
)

// Node is the supervision state of one data node.
type Node struct {
	// Supervised is the directive supervised-by-sentinel. It may change at any time.
	Supervised bool

	host  Host
	state State // as on disk, once there is a file
	order Order // the highest accepted
	role  Role
	// stopping freezes the stream as a fence does, but only for this process.
	stopping bool
	// dataEntry is the last epoch entry in the data. After a crash it may be
	// older than the one in state.
	dataEntry EpochEntry
	// intact means that the data includes all that this node ever acknowledged.
	intact bool
	// promisedUntil is how long the last primary may be writing on our word.
	promisedUntil time.Time
	lastTick      time.Time
	// hadState means that an earlier run left a state file.
	hadState bool
	// claimInDoubt means that a save which failed may yet have left SyncedLog on disk.
	claimInDoubt bool
	// record is state.Record, decoded.
	record protocol.Record
	// mandate is the last word on whom to copy, until a link is up.
	mandate mandate

	term *term // of the role Primary
}

// term is one unbroken period as a primary.
type term struct {
	lease       *Lease
	heartbeatAt time.Time
	// unconfirmed means that the process started as a primary, and no sentinel
	// has said since that it should be one.
	unconfirmed bool
	// author means that no node holds more of the last entry's epoch than this one.
	author bool
	commit
}

// New returns a node that is loading its data.
func New(now time.Time, host Host, stored State, newID string) *Node {
	n := &Node{host: host, state: stored, lastTick: now, hadState: stored.NodeID != ""}
	n.record, _ = protocol.ParseRecord(stored.Record) // none is the zero value
	if stored.NodeID == "" {
		n.state.NodeID = newID
	} else {
		// The step was not stored, so any step of that epoch may have been taken.
		n.order = Order{Epoch: stored.Epoch, Step: protocol.RepairStep}
	}
	if stored.PromiseMs > 0 {
		n.promisedUntil = promiseEnd(now, time.Duration(stored.PromiseMs)*time.Millisecond)
	}
	// Start decides, once the data is loaded.
	n.intact = !stored.Entry.Quorum()
	return n
}

// setRole is the only way in which the role changes.
func (n *Node) setRole(now time.Time, next Role) {
	invariant.Check(next != Loading, "a node loads only once")
	invariant.Check(next != Primary || n.role != Primary, "a term ends before the next begins")
	n.role, n.term = next, nil
	if next == Primary {
		n.term = &term{lease: NewLease(now, n.host.Random()), commit: commit{acked: map[string]int64{}}}
	}
}

// State returns what the node has stored.
func (n *Node) State() State { return n.state }

// Role returns the part that the node plays.
func (n *Node) Role() Role { return n.role }

// Fenced reports whether the offset is frozen until a sentinel gives a role.
func (n *Node) Fenced() bool { return n.state.Fenced }

// Intact reports whether the data includes all that the node ever acknowledged.
func (n *Node) Intact() bool { return n.intact }

// guarded reports whether a promise rests on what this node has acknowledged.
func (n *Node) guarded() bool { return n.Supervised || n.state.Entry.Quorum() }

// Running reports whether the node has loaded its data, and is not shutting down.
func (n *Node) Running() bool { return n.role != Loading && !n.stopping }

// Leading reports whether the node may add to the stream.
func (n *Node) Leading() bool { return n.role == Primary && !n.state.Fenced && !n.stopping }

// DataEntry returns the last epoch entry in the data, to be stored with it.
func (n *Node) DataEntry() EpochEntry { return n.dataEntry }

// GoverningEntry returns the entry whose members govern this node: that of its
// data, or the one that it remembers if it has lost data.
func (n *Node) GoverningEntry() EpochEntry {
	if n.intact && n.dataEntry.Quorum() {
		return n.dataEntry
	}
	return n.state.Entry
}

// Tick does what is due after a failed save, or once the disk has caught up.
func (n *Node) Tick(now time.Time) {
	n.lastTick = now
	n.claimSyncedLog()
	n.saveOwnBranch()
	n.AdvanceCommit()
}

// save changes the state, on disk first.
func (n *Node) save(change func(*State)) error {
	next := n.state
	change(&next)
	sameGroup := next.NodeID == n.state.NodeID && next.Shard == n.state.Shard
	invariant.Check(next.Epoch >= n.state.Epoch || !sameGroup, "the epoch never goes back")
	if err := n.host.SaveState(next); err != nil {
		n.claimInDoubt = n.claimInDoubt || next.SyncedLog
		return err
	}
	n.state, n.claimInDoubt = next, false
	if n.order.Epoch < next.Epoch {
		n.order = Order{Epoch: next.Epoch}
	}
	return nil
}
