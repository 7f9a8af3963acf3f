package replication

import (
	"fmt"
	"log/slog"
	"math/rand/v2"
	"slices"

	"github.com/picket-ha/picket/internal/protocol"
	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/internal/supervision"
)

// governed is the Replicator as a [supervision.Host]: the hands with which the
// rules act.
type governed struct{ r *Replicator }

func (g governed) SaveState(state supervision.State) error {
	if err := saveState(g.r.Disk.FS, g.r.statePath, state); err != nil {
		return fmt.Errorf("cannot write the node's state to %s: %w", g.r.statePath, err)
	}
	return nil
}

func (g governed) LogSynced() bool { return g.r.Disk.Durable() }
func (g governed) Offset() int64   { return g.r.stream.offset() }
func (g governed) AppendBarrier()  { g.r.stream.append(pingEntry) }

func (g governed) History() protocol.History {
	s := &g.r.stream
	if s.previousID == noID {
		return protocol.History{ID: s.id}
	}
	return protocol.History{ID: s.id, Parent: s.previousID, Fork: s.previousEnd}
}

func (g governed) AppendHeartbeat(h supervision.Heartbeat) {
	g.r.stream.append(resp.AppendCommand(nil, "PING", heartbeatPrefix+h.String()))
}

func (g governed) AppendEpochEntry(entry supervision.EpochEntry) {
	r := g.r
	r.startStream()
	r.stream.append(resp.AppendCommand(nil, "PING", epochEntryPrefix+entry.String()))
	r.Disk.Touch()
	r.Log.Info("node set recorded", "epoch", entry.Epoch, "members", len(entry.Members), "changing", entry.Changing())
}

func (g governed) BecomePrimary() {
	r := g.r
	r.dropLink()
	r.cfg.Primary = Address{}
	if r.stream.diverged {
		r.stream.id, r.stream.diverged = NewID(), false
	}
	if r.stream.log != nil {
		r.stream.branch(NewID())
	}
	r.dropReplicas("they must learn the new replication id")
	r.term = &term{writesEnd: r.stream.offset()}
	r.Log.Info("now a primary", "offset", r.stream.offset(), "fenced", r.node.Fenced())
}

func (g governed) DropUnassuredReplicas() {
	for _, rep := range slices.Clone(g.r.replicas) {
		if rep.NodeID != "" && !rep.told.Assured {
			g.r.drop(rep, "it must learn that this node's data is now the group's")
		}
	}
}

func (g governed) Attached(nodeID string) bool {
	return slices.ContainsFunc(g.r.replicas, func(rep *replica) bool { return rep.state == online && rep.NodeID == nodeID })
}

func (g governed) Release(committed int64) { g.r.term.held.release(committed) }

func (governed) Random() uint64 { return rand.Uint64() }

func (g governed) Report(level slog.Level, message string, args ...any) {
	g.r.Log.Log(g.r.ctx, level, message, args...)
}
