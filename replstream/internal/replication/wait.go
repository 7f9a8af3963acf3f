package replication

import (
	"errors"
	"math"
	"slices"
	"time"

	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/replstream/internal/command"
)

// wait is a client blocked in WAIT.
type wait struct {
	offset, replicas int64
	ready            chan struct{}
}

// confirmed counts the replicas that hold the stream up to offset.
func (r *Replicator) confirmed(offset int64) (count int) {
	for _, rep := range r.replicas {
		if rep.state == online && rep.acked >= offset {
			count++
		}
	}
	return count
}

// requestAcks asks the replicas to confirm the writes so far without delay.
func (r *Replicator) requestAcks() {
	if t := r.term; len(r.replicas) > 0 && r.stream.log != nil && t.getAckEnd < t.writesEnd && r.node.Leading() && !r.Engine.Paused() {
		r.stream.append(getAckEntry)
		t.getAckEnd = r.stream.offset()
	}
}

func (r *Replicator) wakeWaits() {
	r.term.waits = slices.DeleteFunc(r.term.waits, func(w *wait) bool {
		if int64(r.confirmed(w.offset)) < w.replicas {
			return false
		}
		close(w.ready)
		return true
	})
}

// Wait is WAIT numreplicas timeout.
func (r *Replicator) Wait(s *command.Session, args [][]byte) error {
	t := r.term
	replicas, goodCount := resp.ParseInt(args[1])
	ms, goodTimeout := resp.ParseInt(args[2])
	switch {
	case t == nil:
		return errors.New("ERR WAIT cannot be used with replica instances. Please also note that since Redis 4.0 " +
			"if a replica is configured to be writable (which is not the default) writes to replicas are just local and are not propagated.")
	case !goodCount:
		return errInteger
	case !goodTimeout:
		return errors.New("ERR timeout is not an integer or out of range")
	case ms < 0:
		return errors.New("ERR timeout is negative")
	}
	if have := int64(r.confirmed(t.writesEnd)); have >= replicas || s.Atomic() {
		s.Int(have)
		return nil
	}
	w := &wait{t.writesEnd, replicas, make(chan struct{})}
	t.waits = append(t.waits, w)
	r.requestAcks()
	s.Conn.Defer(func() {
		// However the wait ends, the count says what is known.
		_ = s.Conn.Block(w.ready, time.Duration(min(ms, math.MaxInt64/int64(time.Millisecond)))*time.Millisecond)
		r.Engine.Lock()
		defer r.Engine.Unlock()
		t.waits = slices.DeleteFunc(t.waits, func(other *wait) bool { return other == w })
		if r.term != t {
			s.Error("UNBLOCKED force unblock from blocking operation, instance state changed (master -> replica?)")
			return
		}
		s.Int(int64(r.confirmed(w.offset)))
	})
	return nil
}
