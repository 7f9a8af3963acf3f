package command

import (
	"log/slog"
	"runtime"
	"slices"
	"time"

	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/internal/server"
)

// A script holds the lock. Once it has run for busy-reply-threshold it lets go
// for a moment at each Poll. Clients that come in then are refused, or may end
// the script; Engine.Lock sends everyone else back to wait, so that nothing
// sees or saves a part of what the script does.

const (
	errBusy   resp.ReplyError = "BUSY Redis is busy running a script. You can only call SCRIPT KILL or SHUTDOWN NOSAVE."
	errKilled resp.ReplyError = "ERR Script killed by user with SCRIPT KILL..."
	errHalted resp.ReplyError = "ERR the node is stopping"

	errUnkillable resp.ReplyError = "UNKILLABLE Sorry the script already executed write commands against the dataset. " +
		"You can either wait the script termination or kill the server in a hard way using the SHUTDOWN NOSAVE command."
	errFromPrimary resp.ReplyError = "UNKILLABLE The busy script was sent by a master instance in the context of replication and cannot be killed."
)

// KillBusyScripts does what SCRIPT KILL does to any script that is or becomes
// busy, so that it cannot hold up a shutdown. It needs no lock.
func (e *Engine) KillBusyScripts() { e.scripts.killWhenBusy.Store(true) }

// HaltScripts ends any long script, even one that has written. The engine then
// passes on none of its effects, and serves no client and no snapshot again. It
// needs no lock.
func (e *Engine) HaltScripts() { e.scripts.halting.Store(true) }

// Poll implements [script.Host].
func (r *scriptRun) Poll() (grownBytes int64, err error) {
	e := r.inner.engine
	if r.since.IsZero() {
		r.since, r.dataBytesAt = time.Now(), e.keyspace.UsedBytes()
	}
	if threshold := e.config.BusyThreshold; threshold > 0 && time.Since(r.since) >= threshold {
		r.letOthersIn()
	}
	switch {
	case e.scripts.halting.Load():
		e.scripts.halted = true
		return 0, errHalted
	case r.killed:
		return 0, errKilled
	}
	return e.keyspace.UsedBytes() - r.dataBytesAt, nil
}

func (r *scriptRun) letOthersIn() {
	e := r.inner.engine
	if e.scripts.busy == nil {
		e.scripts.busy = make(chan struct{})
		e.log(slog.LevelWarn, "a script is slow, and clients are refused until it ends or SCRIPT KILL ends it",
			"script", r.script.SHA(), "threshold", e.config.BusyThreshold)
	}
	e.mu.Unlock()
	runtime.Gosched()
	e.mu.Lock()
	if e.scripts.killWhenBusy.Load() {
		_ = r.kill() // one that has written goes on
	}
}

func (r *scriptRun) kill() error {
	switch {
	case r.inner.applying:
		return errFromPrimary
	case r.inner.wroteInside:
		return errUnkillable
	}
	r.killed = true
	return nil
}

func scriptKill(s *Session, _ [][]byte) error {
	if s.engine.scripts.busy == nil {
		return resp.ReplyError("NOTBUSY No scripts in execution right now.")
	}
	if err := s.engine.scripts.run.kill(); err != nil {
		return err
	}
	s.OK()
	return nil
}

// endBusy follows each script.
func (e *Engine) endBusy(caller *Session) {
	if e.scripts.halted {
		e.effects.pending, e.effects.on = 0, false
		e.hooks.Propagate = nil
		e.blocking.ready = nil
		caller.Conn.Kill()
	}
	if e.scripts.busy != nil {
		close(e.scripts.busy)
		e.scripts.busy = nil
	}
}

// awaitScript returns, with the lock held again, when no script is busy.
func (e *Engine) awaitScript() {
	for e.scripts.busy != nil {
		ended := e.scripts.busy
		e.mu.Unlock()
		<-ended
		e.mu.Lock()
	}
}

// lockForClient takes the lock and returns true, unless a script is busy. It has
// then answered the client's requests itself.
func (s *Session) lockForClient() bool {
	e := s.engine
	e.mu.Lock()
	if e.scripts.busy == nil && !e.scripts.halted {
		e.clock.read()
		return true
	}
	defer e.mu.Unlock()
	for args := s.Conn.Next(); args != nil; args = s.Conn.Next() {
		s.dispatchWhileBusy(args)
	}
	return false
}

func (s *Session) dispatchWhileBusy(args [][]byte) {
	e := s.engine
	cmd, refusal := s.Conn.Resolve(args)
	switch {
	case e.scripts.halting.Load():
		s.Conn.Kill()
	case refusal != "":
		s.reject(cmd, explainUnknown(args[0], refusal))
	case !cmd.Has(server.AllowBusy):
		s.reject(cmd, string(errBusy))
	case s.tx.open && !cmd.Has(unqueued):
		s.enqueue(cmd, args)
	case cmd.FullName() != "shutdown":
		s.call(cmd, args)
	case discardsData(args[1:]) && e.hooks.Halt != nil:
		e.HaltScripts()
		e.hooks.Halt()
		s.Conn.Kill()
	default:
		s.reject(cmd, string(errBusy))
	}
}

// discardsData is true of the options of a SHUTDOWN NOSAVE.
func discardsData(options [][]byte) bool {
	return slices.ContainsFunc(options, func(o []byte) bool { return is(o, "nosave") }) &&
		!slices.ContainsFunc(options, func(o []byte) bool { return !is(o, "nosave") && !is(o, "now") && !is(o, "force") })
}
