package replication

import (
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/picket-ha/picket/internal/server"
	"github.com/picket-ha/picket/replstream/internal/command"
	"github.com/picket-ha/picket/replstream/internal/persistence"
)

const readOnlyReplica = "READONLY You can't write against a read only replica."

// client is what this package keeps for one connection.
type client struct {
	hello   hello    // what it has said with REPLCONF
	replica *replica // set by PSYNC
	shard   string   // set by PICKET SHARD

	// admitted is the term in which the batch under way first touched data, and
	// admittedAt the stream's offset then.
	admitted   *term
	admittedAt int64

	// mu guards unsent, which whoever serves a blocked client adds to.
	mu     sync.Mutex
	unsent hold
	waiter waiter
}

// hold is what replies must wait for.
type hold struct {
	ticket persistence.Ticket
	wrote  bool
	term   *term // nil if they need no majority
	offset int64
}

func clientOf(s *command.Session) *client {
	c, ok := s.Node.(*client)
	if !ok {
		c = &client{}
		s.Node = c
	}
	return c
}

// Admit returns the error that a command with these flags gets now, or "".
func (r *Replicator) Admit(s *command.Session, flags server.Flags) string {
	write := flags&server.Write != 0
	if r.term == nil {
		switch {
		case write && r.cfg.ReadOnly:
			return readOnlyReplica
		case flags&server.Stale == 0 && !r.cfg.ServeStale && !r.linkUp():
			return "MASTERDOWN Link with MASTER is down and replica-serve-stale-data is set to 'no'."
		}
		return ""
	}
	if write {
		if refusal := r.writeRefusal(); refusal != "" {
			return refusal
		}
	} else if flags&server.ReadOnly == 0 {
		return ""
	}
	if r.state.Mark.Quorum() {
		if r.state.Fenced {
			return "MASTERDOWN This primary is fenced, so its data may be out of date."
		}
		if c := clientOf(s); c.admitted == nil {
			c.admitted, c.admittedAt = r.term, r.stream.offset()
		}
	}
	return ""
}

// writeRefusal returns why this primary takes no write now, or "".
func (r *Replicator) writeRefusal() string {
	if r.state.Fenced {
		return "READONLY This primary is fenced: a sentinel is replacing it, or has yet to confirm it."
	}
	if r.stopping {
		return "READONLY This primary is shutting down."
	}
	if refusal := r.leaseRefusal(); refusal != "" {
		return refusal
	}
	if r.countsGoodReplicas() && r.goodReplicas(time.Now()) < r.cfg.MinReplicas {
		return "NOREPLICAS Not enough good replicas to write."
	}
	return r.quorumRefusal()
}

func (r *Replicator) leaseRefusal() string {
	if !r.cfg.Supervised {
		return ""
	}
	now := time.Now()
	if r.term.lease.Remaining(now) > 0 {
		return ""
	}
	have, need := r.term.lease.Vouching(now)
	return fmt.Sprintf("READONLY This primary has no lease: %d sentinels vouch for it, and it needs %d (supervised-by-sentinel).", have, need)
}

func (r *Replicator) quorumRefusal() string {
	if r.stream.mark.Quorum() && !r.term.majorityAttached {
		return "NOREPLICAS A majority of the group's nodes is not attached (durability quorum)."
	}
	return ""
}

func (r *Replicator) countsGoodReplicas() bool {
	return r.cfg.MinReplicas > 0 && r.cfg.MinReplicasMaxLag > 0
}

func (r *Replicator) goodReplicas(now time.Time) (good int) {
	for _, rep := range r.replicas {
		if rep.state == online && now.Sub(rep.ackedAt).Truncate(time.Second) <= r.cfg.MinReplicasMaxLag {
			good++
		}
	}
	return good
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
	if t == nil && r.stream.mark.Quorum() {
		t = r.term
	}
	// A majority must confirm an entry that did not exist when the batch arrived.
	// Only that shows that no other primary had been elected by then.
	offset := r.stream.offset()
	if admitted == nil || offset == c.admittedAt {
		offset++
	}
	c.mu.Lock()
	h := &c.unsent
	h.ticket, h.wrote = r.Disk.Ticket(), h.wrote || wrote
	if t != nil && (h.term == nil || h.term == t) { // replies of a term that has ended are never sent
		h.term, h.offset = t, offset
	}
	c.mu.Unlock()
	if t == nil || t != r.term {
		return
	}
	t.wanted = max(t.wanted, offset)
	if len(r.stream.mark.Members) <= 1 {
		r.advanceCommit() // there may be no replica to wait for
	} else {
		r.appendBarrierIfIdle()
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
	if err := h.ticket.Commit(); err != nil && (h.wrote || h.term != nil) {
		return err
	}
	if h.term != nil && !h.term.held.await(&c.waiter, h.offset) {
		return errNotCommitted
	}
	return nil
}

// Forget releases what a connection held when it closed.
func (r *Replicator) Forget(s *command.Session) {
	if c, ok := s.Node.(*client); ok && c.replica != nil {
		r.detach(c.replica)
		if c.replica.cursor != nil {
			c.replica.cursor.Close()
		}
	}
}
