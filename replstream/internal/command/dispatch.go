package command

import (
	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/internal/server"
	"github.com/picket-ha/picket/replstream/internal/store"
)

// runBatch runs the requests that a connection has read, under one hold of the lock.
func (s *Session) runBatch() {
	if !s.lockForClient() {
		return
	}
	s.readData = false
	defer s.endBatch(s.engine.effects.written)
	for done := 0; ; done++ {
		if done%store.PrefetchKeys == 0 {
			s.prefetch(s.Conn.Upcoming())
		}
		args := s.Conn.Next()
		if args == nil {
			return
		}
		s.dispatch(args)
	}
}

// prefetch warms the cache for the first few of the given commands. It takes
// each one's first argument for a key; a wrong guess costs only a little time.
func (s *Session) prefetch(upcoming []resp.Command) {
	if len(upcoming) < 2 {
		return
	}
	keys := make([][]byte, 0, store.PrefetchKeys)
	for _, command := range upcoming[:min(len(upcoming), store.PrefetchKeys)] {
		if len(command.Args) > 1 {
			keys = append(keys, command.Args[1])
		}
	}
	s.database().Prefetch(keys)
}

func (s *Session) beginBatch() (written int64) {
	s.engine.Lock()
	s.readData = false
	return s.engine.effects.written
}

func (s *Session) endBatch(written int64) {
	defer s.engine.Unlock()
	s.engine.endBatch(s, s.engine.effects.written != written, s.readData)
}

// dispatch refuses, holds, queues or runs one request.
func (s *Session) dispatch(args [][]byte) {
	e := s.engine
	cmd, refusal := s.Conn.Resolve(args)
	if refusal == "" {
		flags := cmd.Flags
		if s.tx.open {
			flags = s.tx.flagsOf(cmd)
		}
		if e.pause.inForce && s.holdIfPaused(cmd, flags, args) {
			return
		}
		if (e.cluster != nil || e.transfers.byDB != nil) && s.redirected(cmd, flags, args) {
			return
		}
		if refusal = s.admit(s, flags); refusal == "" && e.config.MaxMemory > 0 {
			refusal = s.makeRoom(flags)
		}
	}
	switch {
	case refusal != "":
		s.reject(cmd, explainUnknown(args[0], refusal))
	case s.tx.open && !cmd.Has(unqueued):
		s.enqueue(cmd, args)
	default:
		e.stampNewKeys()
		s.call(cmd, args)
		if took := e.clock.advance(); took >= e.config.SlowlogThreshold && e.config.SlowlogThreshold >= 0 && !cmd.Has(server.SkipSlowlog) {
			s.logSlow(cmd, args, took)
		}
		s.settle()
		s.asking = s.asking && (s.tx.open || cmd.Name == "asking")
		if s.tracker != nil && !s.tx.open && cmd.Root().Name != "client" {
			s.tracker.caching = false
		}
	}
}

// admit asks the engine's owner whether client may run a command.
func (s *Session) admit(client *Session, flags server.Flags) (refusal string) {
	if s.engine.scripts.halted {
		return string(errHalted)
	}
	if s.engine.hooks.Admit == nil || s.applying {
		return ""
	}
	return s.engine.hooks.Admit(client, flags)
}

// makeRoom evicts keys, and refuses a command that needs room if there is none.
func (s *Session) makeRoom(flags server.Flags) (refusal string) {
	e := s.engine
	e.full = e.evict() == outOfMemory
	// Queueing a command takes memory too.
	if e.full && (flags&server.DenyOOM != 0 || s.tx.open && flags&unqueued == 0) {
		return string(errOOM)
	}
	return ""
}

// reject answers in place of a command, which is nil if it is unknown.
func (s *Session) reject(cmd *server.Command, refusal string) {
	if cmd != nil && cmd.Name == "exec" {
		s.endTransaction()
		refusal = abortedBecause(refusal)
	}
	s.tx.failed, s.asking = s.tx.open, s.asking && s.tx.open
	s.Conn.Reject(cmd, refusal)
}

// call runs a command that has passed all checks.
func (s *Session) call(cmd *server.Command, args [][]byte) {
	s.readData = s.readData || cmd.Has(reads|writes)
	db := s.db
	s.Conn.Call(cmd, args)
	if len(s.engine.monitors) > 0 && !cmd.Has(server.Admin|server.SkipMonitor) {
		s.feedMonitors(db, cmd, args)
	}
}

// settle follows each command that is not inside another.
func (s *Session) settle() {
	e := s.engine
	e.flushEffects()
	if len(e.blocking.ready) > 0 {
		e.serveReady()
	}
}

// invoke runs a handler, and propagates the command if it changed anything.
func (s *Session) invoke(call *invocation, args [][]byte) {
	e := s.engine
	s.running, s.changed, s.rewritten = call, false, false
	if e.scratch = e.scratch[:0]; cap(e.scratch) > maxRetainedBytes {
		e.scratch = nil
	}
	if err := call.run(s, args); err != nil {
		s.Error(err.Error())
	}
	if s.changed && !s.rewritten {
		e.effects.add(s.db, call.wireName, args[1:])
	}
	s.changed = false // an EXEC around this command has changed nothing itself
}
