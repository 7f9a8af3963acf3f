package replication

import (
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/picket-ha/picket/internal/supervision"
	"github.com/picket-ha/picket/replstream/internal/command"
	"github.com/picket-ha/picket/replstream/internal/persistence"
)

// This file holds replies back until the disk, and under quorum durability a
// majority, has what they depend on. supervision/commit.go decides when that is.

// maxHold bounds the wait for a majority. At the bound the connection closes:
// the command has run and may yet be committed, so no reply would be true.
const maxHold = 10 * time.Second

// stallLimit is how long a primary lacks a majority before it tells proxies so.
const stallLimit = time.Second

// term is what waits on one unbroken period as a primary.
type term struct {
	// awaitingFirstLease means that writes are held, since they would be refused.
	awaitingFirstLease bool

	// Offsets in the stream.
	writesEnd int64 // after the last effect of a command
	getAckEnd int64 // after the last request for acknowledgements

	// stalled means that it has lacked a majority for stallLimit. It last had one attached at attachedAt.
	stalled    bool
	attachedAt time.Time

	held  heldReplies
	waits []*wait
}

// end fails everything that waits for this term's replicas.
func (t *term) end() {
	t.held.close()
	for _, w := range t.waits {
		close(w.ready)
	}
	t.waits = nil
}

// checkStall is called in each tick.
func (t *term) checkStall(now time.Time, majorityAttached bool) {
	if majorityAttached || t.attachedAt.IsZero() {
		t.attachedAt = now
	}
	t.stalled = now.Sub(t.attachedAt) > stallLimit || t.held.overdue(now)
}

// hold is what replies must wait for.
type hold struct {
	ticket persistence.Ticket
	wrote  bool
	term   *term // nil if they need no majority
	offset int64
}

// EndBatch notes what the replies of a client's commands must wait for.
func (r *Replicator) EndBatch(s *command.Session, wrote, read bool) {
	if s == nil {
		return
	}
	c := clientOf(s)
	admitted := c.admitted
	c.admitted = nil
	if !wrote && !read {
		return
	}
	t := admitted
	if t == nil && r.node.DataEntry().Quorum() {
		t = r.term
	}
	before := c.admittedAt
	if admitted == nil {
		before = r.stream.offset()
	}
	offset := supervision.ConfirmingOffset(before, r.stream.offset())
	c.mu.Lock()
	h := &c.unsent
	h.ticket, h.wrote = r.Disk.Ticket(), h.wrote || wrote
	heldInEarlierTerm := h.term != nil && h.term != t // those replies are never sent
	if t != nil && !heldInEarlierTerm {
		h.term, h.offset = t, offset
	}
	c.mu.Unlock()
	if t != nil && t == r.term {
		r.node.HoldReply(offset)
	}
}

var errNotCommitted = errors.New("a majority of the nodes has not confirmed the reply")

// AwaitRelease waits until a client's replies may be sent. After an error they
// must not be. Call it without the lock, from the client's goroutine.
func (r *Replicator) AwaitRelease(s *command.Session) error {
	c, ok := s.Node.(*client)
	if !ok {
		return nil
	}
	c.mu.Lock()
	h := c.unsent
	c.unsent = hold{}
	c.mu.Unlock()
	// A failing disk does not stop reads, except where they promise durability.
	needsDisk := h.wrote || h.term != nil
	if err := h.ticket.Commit(); err != nil && needsDisk {
		return err
	}
	if h.term != nil && !h.term.held.await(&c.waiter, h.offset) {
		return errNotCommitted
	}
	return nil
}

// heldReplies parks clients until the stream is committed far enough. It has
// its own lock, so that waking them does not compete with running commands.
type heldReplies struct {
	mu        sync.Mutex
	committed int64
	closed    bool
	// gaveUp means that nothing has been committed since a reply passed maxHold.
	gaveUp  bool
	waiters []*waiter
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
	h.committed, h.gaveUp = committed, false
	h.wake(true, func(w *waiter) bool { return w.offset <= committed })
}

func (h *heldReplies) expire(now time.Time) {
	h.mu.Lock()
	defer h.mu.Unlock()
	before := len(h.waiters)
	h.wake(false, func(w *waiter) bool { return now.Sub(w.since) > maxHold })
	h.gaveUp = h.gaveUp || len(h.waiters) < before
}

func (h *heldReplies) overdue(now time.Time) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.gaveUp || (len(h.waiters) > 0 && now.Sub(h.waiters[0].since) > stallLimit)
}

func (h *heldReplies) close() {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.closed = true
	h.wake(false, func(*waiter) bool { return true })
}
