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

// This file starts and stops replication. supervision/restart.go decides what a
// node may conclude from the data that it finds.

// DefaultStatePath holds the port, so that nodes can share a directory.
func (r *Replicator) DefaultStatePath() string {
	return filepath.Join(r.Dir, fmt.Sprintf("picket-node-%d.state", cmp.Or(r.Server.Port(), r.Server.TLSPort())))
}

// LoadState reads the state file. Without a path, the state lasts only for this run.
func (r *Replicator) LoadState(path string) error {
	r.statePath = path
	stored, err := loadState(r.Disk.FS, r.statePath)
	if err != nil {
		return err
	}
	r.govern(stored)
	r.syncEngine()
	return nil
}

// govern puts the node under the rules, with what its last run stored.
func (r *Replicator) govern(stored supervision.State) {
	r.node = supervision.New(time.Now(), governed{r}, stored, NewID())
	r.node.Supervised = r.cfg.Supervised
}

// WithdrawDurability must succeed before the node acknowledges anything that
// is not synced to its append-only file.
func (r *Replicator) WithdrawDurability() error { return r.node.WithdrawSyncedLog() }

// Start takes up the configured role with the data that was loaded.
func (r *Replicator) Start(loaded persistence.Loaded) (err error) {
	found, p := supervision.Loaded{FromLog: loaded.FromLog}, loaded.Position
	if offset, ok := resp.ParseInt(p[auxOffset]); ok && offset >= 0 && supervision.IsID(p[auxID]) {
		found.HasPosition = true
		if r.stream, found.Entry, err = r.streamAt(p[auxID], offset, p); err != nil {
			return fmt.Errorf("the replication position stored with the data is damaged: %w", err)
		}
		if loaded.AtLeast {
			r.stream.branchPastPosition(NewID(), r.cfg.BacklogBytes)
			r.Log.Warn("the data holds writes past its last recorded position, so it continues under a new replication id", "recorded_id", p[auxID], "recorded_offset", offset)
		}
	}
	if err := r.node.Start(time.Now(), roleFollowing(r.cfg.Primary), found); err != nil {
		return err
	}
	if r.IsPrimary() {
		if found.HasPosition && !loaded.AtLeast {
			r.stream.branchAtStart(NewID()) // the replicas may hold more than was saved
		}
		r.term = &term{}
	}
	r.pingedAt = time.Now()
	r.Disk.Touch()
	r.syncEngine()
	r.connect()
	if r.node.Fenced() {
		r.Log.Warn("this node is fenced until a sentinel gives it a role", "epoch", r.node.State().Epoch, "intact", r.node.Intact(), "state_file", r.statePath)
	}
	r.jobs.Go(r.runTicks)
	return nil
}

// BeginStop freezes the stream for a shutdown, and asks the replicas how far
// they are.
func (r *Replicator) BeginStop() {
	if r.term != nil {
		r.requestAcks()
	}
	r.node.BeginStop()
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
		owesAck := r.term != nil && !rep.legacy && rep.acked < r.term.writesEnd
		if owesAck || !rep.cursor.Drained() {
			count++
		}
	}
	return count
}

// CancelStop undoes BeginStop.
func (r *Replicator) CancelStop() {
	r.node.CancelStop()
	r.Engine.HoldWrites(time.Time{})
	r.syncEngine()
	r.connect()
}

// RecordStop notes that the data on disk is complete, so that the next run can
// prove it.
func (r *Replicator) RecordStop() error { return r.node.RecordStop() }
