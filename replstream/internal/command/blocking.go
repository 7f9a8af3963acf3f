package command

import (
	"slices"
	"time"

	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/internal/server"
	"github.com/picket-ha/picket/replstream/internal/store"
)

// A blocked command is served by whoever changes its key, right after that
// change and under the same hold of the lock, so no other client can get in
// between. Serving it is running it again; if it would block again, it stays.

type blocking struct {
	waiters  keyIndex[*waiter]
	byClient map[int64]*waiter
	ready    []dbKey // keys with waiters that have changed
}

// A waiter is a blocked command.
type waiter struct {
	client *Session
	call   *invocation
	args   [][]byte
	keys   []dbKey
	wants  store.Type
	asking bool

	// The client's own buffer belongs to its goroutine, so the reply waits here.
	reply    resp.Writer
	answered chan struct{}
	demoted  bool // the answer is that the node is no longer the primary
}

// block makes the running command wait until one of the keys holds a value of
// the wanted type, then runs it again with the arguments retry.
func (s *Session) block(retry, keys [][]byte, wants store.Type, timeout time.Duration) error {
	if s.serving != nil {
		return nil
	}
	if s.Atomic() {
		s.NullArray()
		return nil
	}
	b := &s.engine.blocking
	w := &waiter{client: s, call: s.running, args: cloneArgs(retry), wants: wants, asking: s.asking, answered: make(chan struct{})}
	w.reply.RESP3 = s.RESP3
	for _, key := range keys {
		if waiting := b.waiters.get(s.db, key); len(waiting) == 0 || waiting[len(waiting)-1] != w {
			w.keys = append(w.keys, dbKey{s.db, string(key)})
			b.waiters.add(w.keys[len(w.keys)-1], w)
		}
	}
	if b.byClient == nil {
		b.byClient = map[int64]*waiter{}
	}
	b.byClient[s.Conn.ID()] = w
	s.Conn.Defer(func() {
		if s.Conn.Block(w.answered, timeout) != nil {
			s.giveUp(w)
		} else if w.demoted {
			s.engine.awaitBatch()
		}
		s.Raw(w.reply.Buf)
	})
	return nil
}

// awaitBatch returns once the commands that hold the lock have all run. Those
// that demote a node go on to disconnect its clients, and no reply may overtake that.
func (e *Engine) awaitBatch() {
	e.Lock()
	defer e.Unlock()
}

// giveUp ends a wait that timed out, unless it was answered at the last moment.
func (s *Session) giveUp(w *waiter) {
	e := s.engine
	e.Lock()
	defer e.Unlock()
	if e.blocking.byClient[s.Conn.ID()] != w {
		return
	}
	defer e.release(w)
	// "Nothing came" is a read too, which a fenced primary could never have confirmed.
	if refusal := s.admit(s, server.ReadOnly|server.Stale); refusal != "" {
		w.reply.Error(refusal)
		if !s.isProxy() {
			s.Conn.Kill() // a worker reconnects, but exits on an error that Redis never gives here
		}
		return
	}
	w.reply.NullArray()
	e.endBatch(s, false, true)
}

// release wakes a waiter whose reply is complete.
func (e *Engine) release(w *waiter) {
	for _, k := range w.keys {
		e.blocking.waiters.remove(k, w)
	}
	delete(e.blocking.byClient, w.client.Conn.ID())
	close(w.answered)
}

// ReleaseBlocked ends every blocked command with an error, for a node that is
// no longer the primary.
func (e *Engine) ReleaseBlocked() {
	for _, w := range e.blocking.byClient {
		w.reply.Error("UNBLOCKED force unblock from blocking operation, instance state changed (master -> replica?)")
		w.demoted = true
		e.release(w)
	}
}

func (e *Engine) markReady(db int, key []byte) {
	b := &e.blocking
	if len(b.waiters.get(db, key)) == 0 {
		return
	}
	if n := len(b.ready); n == 0 || b.ready[n-1].db != db || b.ready[n-1].key != string(key) {
		b.ready = append(b.ready, dbKey{db, string(key)})
	}
}

// serveReady serves the waiters of the keys that have changed, each key's in
// order of arrival. What they do may make more keys ready.
func (e *Engine) serveReady() {
	b := &e.blocking
	for i := 0; i < len(b.ready); i++ {
		e.serveKey(b.ready[i].db, []byte(b.ready[i].key))
	}
	b.ready = slices.Delete(b.ready, 0, len(b.ready))
}

func (e *Engine) serveKey(db int, key []byte) {
	waiters, entry := e.blocking.waiters.get(db, key), e.keyspace.DB(db).Find(key)
	for next, holds := 0, entry.Type(); next < len(waiters); {
		// A consumer must also learn that its stream is gone.
		w := waiters[next]
		if w.wants != holds && w.call.name != "xreadgroup" || w.client.closed() || !e.serve(w, db) {
			next++
			continue
		}
		entry = e.keyspace.DB(db).Find(key)
		waiters, holds = e.blocking.waiters.get(db, key), entry.Type()
	}
}

// serve runs a blocked command again, and reports whether that answered it.
func (e *Engine) serve(w *waiter, db int) bool {
	written := e.effects.written
	standIn := &e.standIn
	*standIn = Session{Writer: &w.reply, Conn: w.client.Conn, engine: e, db: db, tracker: w.client.tracker, serving: w}
	var refusal string
	if e.cluster != nil {
		refusal = standIn.routeWaiter(w).Refusal
	}
	if refusal == "" {
		refusal = standIn.admit(w.client, w.call.flags)
	}
	if refusal != "" {
		w.reply.Error(refusal)
	} else {
		standIn.invoke(w.call, w.args)
		e.flushEffects()
	}
	*standIn = Session{}
	if w.reply.Len() == 0 {
		return false
	}
	e.endBatch(w.client, e.effects.written != written, true)
	e.release(w)
	return true
}

func clientUnblock(s *Session, args [][]byte) error {
	if len(args) > 4 {
		return errSubcommandSyntax(args)
	}
	withError := len(args) == 4 && is(args[3], "error")
	if len(args) == 4 && !withError && !is(args[3], "timeout") {
		return errorf("CLIENT UNBLOCK reason should be TIMEOUT or ERROR")
	}
	id, err := parseInt(args[2])
	if err != nil {
		return err
	}
	w := s.engine.blocking.byClient[id]
	if w == nil {
		return s.count(0)
	}
	if withError {
		w.reply.Error("UNBLOCKED client unblocked via CLIENT UNBLOCK")
	} else {
		w.reply.NullArray()
	}
	s.engine.release(w)
	return s.count(1)
}
