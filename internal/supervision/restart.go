package supervision

import (
	"log/slog"
	"strconv"
	"time"

	"github.com/picket-ha/picket/internal/invariant"
	"github.com/picket-ha/picket/internal/protocol"
)

// A node counts towards a quorum, or can vouch for a leased group, only while it
// is intact: while it holds every write that it ever acknowledged. This file has
// what a node stores so that its next run can prove that, and what that run
// concludes from the data it finds.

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
	isNew := !n.hadState && !loaded.HasPosition                                    // with data, it may have lost its state file
	nothingAtStake := isNew || !n.guarded()
	n.intact = cleanShutdown || replayedSyncedAOF || nothingAtStake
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
		switch {
		case role == Primary && n.Supervised:
			// It has lost its state file, or runs on a backup. The epoch still ranks its data.
			n.dataEntry, next.Epoch = EpochEntry{Epoch: n.dataEntry.Epoch}, max(next.Epoch, n.dataEntry.Epoch)
		case role == Primary:
			// A backup, restored outside its group.
			n.host.Report(slog.LevelWarn, "the data comes from a quorum group that this node is not in; it runs on its own")
			n.dataEntry = EpochEntry{}
		case n.dataEntry.Epoch >= next.Entry.Epoch:
			next.Entry, next.Epoch = n.dataEntry, max(next.Epoch, n.dataEntry.Epoch)
		}
	}
	// Another member may have been elected while this one was away.
	if role == Primary && next.Entry.Quorum() {
		next.Fenced = true
	}
	next.Branches, _ = n.withOwnBranch()
	next.StoppedAt, next.SyncedLog = "", next.SyncedLog && n.intact && n.host.LogSynced()
	if !next.Entry.Quorum() && !n.Supervised {
		return nil // a node that no sentinel governs leaves no file
	}
	err := n.save(func(s *State) { *s = next })
	claimsStand := n.state.StoppedAt != next.StoppedAt || n.state.SyncedLog != next.SyncedLog
	if err != nil && !next.Entry.Quorum() && !claimsStand {
		n.host.Report(slog.LevelWarn, "sentinels will not be able to reconfigure this node", "error", err)
		return nil
	}
	return err
}

// withOwnBranch adds the present history to those that are stored, and reports whether it is new.
func (n *Node) withOwnBranch() (protocol.Chain, bool) {
	h := n.host.History()
	if h.Parent == "" || n.record.Chain.Index(h.ID) >= 0 || n.state.Branches.Index(h.ID) >= 0 {
		return n.state.Branches, false
	}
	return n.state.Branches.With(h), true
}

// saveOwnBranch stores the history that a primary began at its start.
func (n *Node) saveOwnBranch() {
	if n.role == Primary && n.term.unconfirmed && n.guarded() {
		if branches, isNew := n.withOwnBranch(); isNew {
			_ = n.save(func(s *State) { s.Branches = branches }) // safe to go without, and retried
		}
	}
}

// claimSyncedLog tells the next run that the append-only file holds all that
// this node acknowledged, once that is so.
func (n *Node) claimSyncedLog() {
	needed := !n.state.SyncedLog && n.guarded()
	if needed && n.Running() && n.intact && n.host.LogSynced() {
		_ = n.save(func(s *State) { s.SyncedLog = true }) // safe to go without, and retried
	}
}

// WithdrawSyncedLog must succeed before the node acknowledges anything that is
// not synced to its append-only file.
func (n *Node) WithdrawSyncedLog() error {
	if !n.state.SyncedLog && !n.claimInDoubt {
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
	if !n.intact || !n.guarded() {
		return nil
	}
	return n.save(func(s *State) { s.StoppedAt = n.stopRecord(n.IsAuthor()) })
}

// stopRecord names the data of a clean shutdown, and whether it is still the
// newest of its epoch because this node wrote it.
func (n *Node) stopRecord(author bool) string {
	position := n.host.History().ID + ":" + strconv.FormatInt(n.host.Offset(), 10)
	if author {
		return position + ":primary"
	}
	return position
}
