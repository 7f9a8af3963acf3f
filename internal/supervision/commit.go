package supervision

import (
	"log/slog"
	"time"

	"github.com/picket-ha/picket/internal/invariant"
)

// settleRetry spares a failing disk.
const settleRetry = time.Second

// commit is a primary's record of how far a majority holds its stream.
type commit struct {
	// Offsets in the stream.
	entryEnd   int64 // after this term's last epoch entry; 0 if it has none
	barrierEnd int64 // after the last barrier
	wanted     int64 // the highest that a held reply waits for
	committed  int64

	acked            map[string]int64 // by node id; outlives a member's connection
	majorityAttached bool
	settleFailedAt   time.Time
}

// HoldsReplies reports whether replies that touch data wait for a majority.
func (n *Node) HoldsReplies() bool { return n.state.Entry.Quorum() }

// ConfirmingOffset returns the offset that must be committed before a reply is
// sent, given where the stream ended before its commands ran and after.
//
// A majority must confirm an entry that did not exist when the request arrived.
// Only that shows that no other primary had been elected by then. A write is
// such an entry itself; a read waits for the next, which may be a barrier.
func ConfirmingOffset(before, after int64) int64 {
	if after == before {
		return after + 1
	}
	return after
}

// HoldReply tells a primary that a reply waits for offset to be committed.
func (n *Node) HoldReply(offset int64) {
	n.term.wanted = max(n.term.wanted, offset)
	if len(n.dataEntry.Members) <= 1 {
		n.AdvanceCommit() // there may be no replica to wait for
	} else {
		n.appendBarrierIfIdle()
	}
}

// Acknowledged records that a replica holds the stream up to offset. Call
// AdvanceCommit after a batch of these.
func (n *Node) Acknowledged(replica string, offset int64) {
	if n.role == Primary {
		n.term.acked[replica] = max(n.term.acked[replica], offset)
	}
}

// Detached says that a replica's connection has ended.
func (n *Node) Detached(replica string) {
	if n.role == Primary && !n.dataEntry.Includes(replica) {
		delete(n.term.acked, replica)
	}
	n.CountAttached()
}

// CountAttached must follow every change to what [Host.Attached] says.
func (n *Node) CountAttached() {
	if n.role == Primary {
		n.term.majorityAttached = n.dataEntry.HasMajority(func(id string) bool {
			return id == n.state.NodeID || n.host.Attached(id)
		})
	}
}

// AdvanceCommit releases the replies that a majority has confirmed, and takes
// a change of members to its second step.
func (n *Node) AdvanceCommit() {
	if n.role != Primary || n.term.entryEnd == 0 {
		return
	}
	t := n.term
	for again := true; again; again = n.appendBarrierIfIdle() {
		offset := n.offsetHeldByMajority()
		// As in Raft, what an earlier epoch wrote is committed only with an entry
		// of this one: until then a node with a later epoch could outrank it.
		coversOwnEntry := offset >= t.entryEnd
		if offset > t.committed && coversOwnEntry {
			t.committed = offset
			n.host.Release(offset)
		}
	}
	invariant.Check(t.committed <= n.host.Offset(), "only what was written is committed")

	jointEntryCommitted := n.dataEntry.Changing() && t.committed >= t.entryEnd
	if jointEntryCommitted && n.Leading() && n.lastTick.Sub(t.settleFailedAt) > settleRetry {
		if err := n.changeEntry(n.dataEntry.Settled()); err != nil {
			t.settleFailedAt = n.lastTick
			n.host.Report(slog.LevelError, "the change of node set cannot finish", "error", err)
		}
	}
}

func (n *Node) offsetHeldByMajority() int64 {
	end := n.host.Offset()
	return min(end, n.dataEntry.Committed(func(id string) int64 {
		if id == n.state.NodeID {
			return end
		}
		return n.term.acked[id]
	}))
}

// membersAreCommitted reports whether no change of epoch or members is pending.
func (n *Node) membersAreCommitted() bool {
	if !n.dataEntry.Quorum() {
		return true
	}
	return !n.dataEntry.Changing() && n.term.committed >= n.term.entryEnd
}

// changeEntry appends an epoch entry, after storing it.
func (n *Node) changeEntry(entry EpochEntry) error {
	if err := n.save(func(s *State) { s.Entry = entry }); err != nil {
		return err
	}
	n.appendEntry(entry)
	return nil
}

func (n *Node) appendEntry(entry EpochEntry) {
	invariant.Check(n.Leading(), "only an unfenced primary adds to the stream")
	invariant.Check(entry.Equal(n.state.Entry), "an epoch entry is stored before it is sent")
	n.dataEntry = entry
	n.host.AppendEpochEntry(entry)
	n.term.entryEnd = n.host.Offset()
	n.CountAttached()
	n.AdvanceCommit()
}

// appendBarrierIfIdle gives held reads an entry to be confirmed, unless one is
// on its way: the reads that arrive meanwhile then share the next.
func (n *Node) appendBarrierIfIdle() bool {
	return n.term.committed >= n.term.barrierEnd && n.appendWantedBarrier()
}

func (n *Node) appendWantedBarrier() bool {
	if !n.Leading() || n.term.wanted <= n.host.Offset() {
		return false
	}
	n.host.AppendBarrier()
	n.term.barrierEnd = n.host.Offset()
	return true
}
