package replication

import (
	"slices"
	"sync"
	"time"

	"github.com/picket-ha/picket/internal/supervision"
)

// maxHold bounds the wait for a majority. At the bound the connection closes:
// the command has run and may yet be committed, so no reply would be true.
const maxHold = 10 * time.Second

// term is one unbroken period as a primary.
type term struct {
	lease              *supervision.Lease
	heartbeatAt        time.Time
	awaitingFirstLease bool
	// unconfirmed means that the process started as a primary, and no sentinel
	// has said since that it should be one.
	unconfirmed bool
	// author means that no node holds a later entry of the last mark's epoch.
	author bool

	// Offsets in the stream.
	writesEnd  int64 // after the last effect of a command
	getAckEnd  int64 // after the last request for acknowledgements
	markEnd    int64 // after the last mark
	barrierEnd int64 // after the last barrier
	wanted     int64 // the highest that a held reply waits for
	committed  int64

	acked            map[string]int64 // by node id; outlives a replica's connection
	majorityAttached bool
	settleFailedAt   time.Time
	held             heldReplies
	waits            []*wait
}

func newTerm() *term { return &term{lease: newLease(), acked: map[string]int64{}} }

// end fails everything that waits for this term's replicas.
func (t *term) end() {
	t.held.close()
	for _, w := range t.waits {
		close(w.ready)
	}
	t.waits = nil
}

// changeMark appends a mark, after remembering it.
func (r *Replicator) changeMark(mark supervision.Mark) error {
	if err := r.remember(func(s *supervision.State) { s.Mark = mark }); err != nil {
		return err
	}
	r.appendMark(mark)
	return nil
}

func (r *Replicator) appendMark(mark supervision.Mark) {
	r.startStream()
	r.stream.append(markEntry(mark))
	r.stream.mark, r.term.markEnd = mark, r.stream.offset()
	r.Disk.Touch()
	r.Log.Info("node set recorded", "epoch", mark.Epoch, "members", len(mark.Members), "changing", mark.Changing())
	r.countAttached()
	r.advanceCommit()
}

// countAttached notes whether the replicas that are online could commit a write.
func (r *Replicator) countAttached() {
	if r.term == nil {
		return
	}
	r.term.majorityAttached = r.stream.mark.HasMajority(func(id string) bool {
		return id == r.state.NodeID || slices.ContainsFunc(r.replicas, func(rep *replica) bool {
			return rep.state == online && rep.nodeID == id
		})
	})
	r.releaseIfWritable()
}

// advanceCommit releases the replies that a majority has confirmed, and takes
// a change of node set to its second step.
func (r *Replicator) advanceCommit() {
	t := r.term
	if t.markEnd == 0 {
		return
	}
	for again := true; again; again = r.appendBarrierIfIdle() {
		end := r.stream.offset()
		committed := min(end, r.stream.mark.Committed(func(id string) int64 {
			if id == r.state.NodeID {
				return end
			}
			return t.acked[id]
		}))
		// Entries of an earlier epoch count as committed only with this epoch's mark.
		if committed > t.committed && committed >= t.markEnd {
			t.committed = committed
			t.held.release(committed)
		}
	}
	if r.stream.mark.Changing() && t.committed >= t.markEnd && r.leading() && time.Since(t.settleFailedAt) > time.Second {
		if err := r.changeMark(r.stream.mark.Settled()); err != nil {
			t.settleFailedAt = time.Now()
			r.Log.Error("the change of node set cannot finish", "error", err)
		}
	}
}

// appendBarrierIfIdle gives held reads an entry to be confirmed, unless one is
// on its way: the reads that arrive meanwhile then share the next.
func (r *Replicator) appendBarrierIfIdle() bool {
	return r.term.committed >= r.term.barrierEnd && r.appendWantedBarrier()
}

func (r *Replicator) appendWantedBarrier() bool {
	if r.term.wanted <= r.stream.offset() || !r.leading() {
		return false
	}
	r.stream.append(pingEntry)
	r.term.barrierEnd = r.stream.offset()
	return true
}

// heldReplies parks clients until the stream is committed far enough. It has
// its own lock, so that waking them does not compete with running commands.
type heldReplies struct {
	mu        sync.Mutex
	committed int64
	closed    bool
	waiters   []*waiter
}

type waiter struct {
	offset  int64
	since   time.Time
	outcome chan bool
}

// await reports whether offset was committed. Call it without the engine's lock.
func (h *heldReplies) await(w *waiter, offset int64) bool {
	h.mu.Lock()
	if h.closed || h.committed >= offset {
		defer h.mu.Unlock()
		return !h.closed
	}
	if w.outcome == nil {
		w.outcome = make(chan bool, 1)
	}
	w.offset, w.since = offset, time.Now()
	h.waiters = append(h.waiters, w)
	h.mu.Unlock()
	return <-w.outcome
}

// wake needs h.mu held.
func (h *heldReplies) wake(outcome bool, due func(*waiter) bool) {
	h.waiters = slices.DeleteFunc(h.waiters, func(w *waiter) bool {
		if !due(w) {
			return false
		}
		w.outcome <- outcome
		return true
	})
}

func (h *heldReplies) release(committed int64) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.committed = committed
	h.wake(true, func(w *waiter) bool { return w.offset <= committed })
}

func (h *heldReplies) expire(now time.Time) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.wake(false, func(w *waiter) bool { return now.Sub(w.since) > maxHold })
}

func (h *heldReplies) close() {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.closed = true
	h.wake(false, func(*waiter) bool { return true })
}
