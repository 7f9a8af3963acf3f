package replication

import (
	"cmp"
	"fmt"
	"path/filepath"
	"time"

	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/internal/supervision"
	"github.com/picket-ha/picket/replstream/internal/persistence"
)

// This file holds what a node remembers across a restart, and what it concludes
// from that about the data that it finds.

// LoadState reads the state file. Unless a path is given, its name holds the
// port, so that nodes can share a directory.
func (r *Replicator) LoadState(path string) (err error) {
	r.statePath = cmp.Or(path, filepath.Join(r.Dir, fmt.Sprintf("picket-node-%d.state", cmp.Or(r.Server.Port(), r.Server.TLSPort()))))
	if r.state, err = loadState(r.statePath); err != nil {
		return err
	}
	if r.state.NodeID == "" {
		r.state.NodeID = NewID()
	} else {
		// The step was not stored, so any step of that epoch may have been taken.
		r.order = supervision.Order{Epoch: r.state.Epoch, Step: supervision.RepairStep}
	}
	if r.state.PromiseMs > 0 {
		r.promisedUntil = supervision.PromiseEnd(time.Now(), time.Duration(r.state.PromiseMs)*time.Millisecond)
	}
	r.intact = !r.state.Mark.Quorum()
	r.syncEngine()
	return nil
}

// remember changes the state, on disk first.
func (r *Replicator) remember(change func(*supervision.State)) error {
	next := r.state
	change(&next)
	if err := saveState(r.statePath, next); err != nil {
		return fmt.Errorf("cannot write the node's state to %s: %w", r.statePath, err)
	}
	r.state = next
	if r.order.Epoch < next.Epoch {
		r.order = supervision.Order{Epoch: next.Epoch}
	}
	return nil
}

// claimDurability tells the next run that the append-only file holds all that
// this node acknowledged, once that is so.
func (r *Replicator) claimDurability() {
	if !r.state.SyncedLog && !r.stopping && r.state.Mark.Quorum() && r.intact && r.Disk.Durable() {
		_ = r.remember(func(s *supervision.State) { s.SyncedLog = true }) // safe to go without, and retried
	}
}

// WithdrawDurability must succeed before the node acknowledges anything that
// is not synced to its append-only file.
func (r *Replicator) WithdrawDurability() error {
	if !r.state.SyncedLog {
		return nil
	}
	return r.remember(func(s *supervision.State) { s.SyncedLog = false })
}

// stopRecord names the data of a clean shutdown, and whether it is still the
// newest of its epoch because this node wrote it.
func (r *Replicator) stopRecord(author bool) string {
	if author {
		return r.stream.place() + ":primary"
	}
	return r.stream.place()
}

// Start takes up the configured role with the data that was loaded.
func (r *Replicator) Start(loaded persistence.Loaded) (err error) {
	p := loaded.Position
	if offset, ok := resp.ParseInt(p[auxOffset]); ok && offset >= 0 && supervision.IsID(p[auxID]) {
		if r.stream, err = r.streamAt(p[auxID], offset, p); err != nil {
			return fmt.Errorf("the replication position stored with the data is damaged: %w", err)
		}
	}
	author := r.state.StoppedAt == r.stopRecord(true)
	stoppedHere := author || r.state.StoppedAt == r.stopRecord(false)
	r.intact = r.intact || stoppedHere || r.state.SyncedLog && loaded.FromLog && r.stream.log != nil

	if err := r.reconcileState(); err != nil {
		return err
	}
	if r.IsPrimary() {
		if r.stream.log != nil {
			r.stream.branch(NewID()) // the replicas may hold more than was saved
		}
		r.term = newTerm()
		r.term.author, r.term.unconfirmed = author, true
	}
	r.stopping = false
	r.syncEngine()
	r.connect()
	if r.state.Fenced {
		r.Log.Warn("this node is fenced until a sentinel gives it a role", "epoch", r.state.Epoch, "intact", r.intact, "state_file", r.statePath)
	}
	r.jobs.Go(r.runTicks)
	return nil
}

// reconcileState withdraws the claims that held only for the last run.
func (r *Replicator) reconcileState() error {
	next := r.state
	if r.stream.mark.Quorum() && !next.Mark.Quorum() {
		if r.IsPrimary() {
			// A backup, restored outside its group.
			r.Log.Warn("the data comes from a quorum group that this node is not in; it runs on its own")
			r.stream.mark = supervision.Mark{}
		} else if r.stream.mark.Epoch >= next.Mark.Epoch {
			next.Mark, next.Epoch = r.stream.mark, max(next.Epoch, r.stream.mark.Epoch)
		}
	}
	next.Fenced = next.Fenced || r.IsPrimary() && next.Mark.Quorum()
	next.StoppedAt, next.SyncedLog = "", next.SyncedLog && r.intact && r.Disk.Durable()
	save := func() error { return r.remember(func(s *supervision.State) { *s = next }) }
	if next.Mark.Quorum() {
		return save()
	}
	if r.cfg.Supervised {
		if err := save(); err != nil {
			r.Log.Warn("sentinels will not be able to reconfigure this node", "error", err)
		}
	}
	return nil
}

// BeginStop freezes the stream for a shutdown, and asks the replicas how far
// they are.
func (r *Replicator) BeginStop() {
	if r.term != nil {
		r.requestAcks()
		r.appendWantedBarrier()
	}
	r.stopping = true
	r.dropLink()
	r.Engine.HoldWrites(time.Now().Add(24 * time.Hour))
	r.syncEngine()
}

// Lagging counts the replicas that have not confirmed every write, or have not
// been sent all of the stream. The backlog does not outlive the process, so one
// that lacked so much as a heartbeat would need a full sync after the restart.
func (r *Replicator) Lagging() (count int) {
	for _, rep := range r.replicas {
		if rep.state != online || rep.cursor == nil {
			continue
		}
		if !rep.cursor.Drained() || r.term != nil && !rep.legacy && rep.acked < r.term.writesEnd {
			count++
		}
	}
	return count
}

// CancelStop undoes BeginStop.
func (r *Replicator) CancelStop() {
	r.stopping = false
	r.Engine.HoldWrites(time.Time{})
	r.syncEngine()
	r.connect()
}

// RecordStop notes that the data on disk is complete, so that the next run can
// prove it.
func (r *Replicator) RecordStop() error {
	if !r.intact || !r.state.Mark.Quorum() {
		return nil
	}
	return r.remember(func(s *supervision.State) { s.StoppedAt = r.stopRecord(r.term != nil && r.term.author) })
}
