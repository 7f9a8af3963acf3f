package supervision

import (
	"log/slog"
	"strconv"
	"time"

	"github.com/picket-ha/picket/internal/invariant"
)

// A node counts towards a quorum only while it is intact: while it holds every
// write that it ever acknowledged. This file has what a node stores so that its
// next run can prove that, and what that run concludes from the data it finds.

// Loaded describes the data that a node found on its disk.
type Loaded struct {
	// Entry is the last epoch entry in it.
	Entry EpochEntry
	// HasPosition means that it named its replication id and offset.
	HasPosition bool
	// FromLog means that it came from the append-only file.
	FromLog bool
}

// Start takes up the configured role. The Host's stream must stand where the
// loaded data ends; a primary's caller then continues it under a new id.
func (n *Node) Start(now time.Time, role Role, loaded Loaded) error {
	invariant.Check(n.role == Loading, "a node starts once")
	n.dataEntry = loaded.Entry

	stoppedAsAuthor := n.state.StoppedAt == n.stopRecord(true)
	cleanShutdown := stoppedAsAuthor || n.state.StoppedAt == n.stopRecord(false)   // the data ends where the last run stopped
	replayedSyncedAOF := n.state.SyncedLog && loaded.FromLog && loaded.HasPosition // synced before each acknowledgement
	if cleanShutdown || replayedSyncedAOF {
		n.intact = true
	}
	if err := n.reconcileState(role); err != nil {
		return err
	}
	n.setRole(now, role)
	if role == Primary {
		n.term.author, n.term.unconfirmed = stoppedAsAuthor, true
	}
	return nil
}

// reconcileState withdraws the claims that held only for the last run.
func (n *Node) reconcileState(role Role) error {
	next := n.state
	if n.dataEntry.Quorum() && !next.Entry.Quorum() {
		if role == Primary {
			// A backup, restored outside its group.
			n.host.Report(slog.LevelWarn, "the data comes from a quorum group that this node is not in; it runs on its own")
			n.dataEntry = EpochEntry{}
		} else if n.dataEntry.Epoch >= next.Entry.Epoch {
			next.Entry, next.Epoch = n.dataEntry, max(next.Epoch, n.dataEntry.Epoch)
		}
	}
	// Another member may have been elected while this one was away.
	if role == Primary && next.Entry.Quorum() {
		next.Fenced = true
	}
	next.StoppedAt, next.SyncedLog = "", next.SyncedLog && n.intact && n.host.LogSynced()
	if !next.Entry.Quorum() && !n.Supervised {
		return nil // a node that no sentinel governs leaves no file
	}
	err := n.save(func(s *State) { *s = next })
	if err != nil && !next.Entry.Quorum() {
		n.host.Report(slog.LevelWarn, "sentinels will not be able to reconfigure this node", "error", err)
		return nil
	}
	return err
}

// claimSyncedLog tells the next run that the append-only file holds all that
// this node acknowledged, once that is so.
func (n *Node) claimSyncedLog() {
	needed := !n.state.SyncedLog && n.state.Entry.Quorum()
	if needed && n.Running() && n.intact && n.host.LogSynced() {
		_ = n.save(func(s *State) { s.SyncedLog = true }) // safe to go without, and retried
	}
}

// WithdrawSyncedLog must succeed before the node acknowledges anything that is
// not synced to its append-only file.
func (n *Node) WithdrawSyncedLog() error {
	if !n.state.SyncedLog {
		return nil
	}
	return n.save(func(s *State) { s.SyncedLog = false })
}

// BeginStop freezes the stream for a shutdown.
func (n *Node) BeginStop() {
	n.appendWantedBarrier() // the last chance for the reads that are held
	n.stopping = true
}

// CancelStop undoes BeginStop.
func (n *Node) CancelStop() { n.stopping = false }

// RecordStop notes that the data on disk is complete.
func (n *Node) RecordStop() error {
	if !n.intact || !n.state.Entry.Quorum() {
		return nil
	}
	return n.save(func(s *State) { s.StoppedAt = n.stopRecord(n.isAuthor()) })
}

// stopRecord names the data of a clean shutdown, and whether it is still the
// newest of its epoch because this node wrote it.
func (n *Node) stopRecord(author bool) string {
	position := n.host.ReplicationID() + ":" + strconv.FormatInt(n.host.Offset(), 10)
	if author {
		return position + ":primary"
	}
	return position
}
