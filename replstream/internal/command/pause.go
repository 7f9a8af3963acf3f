package command

import (
	"errors"
	"time"

	"github.com/picket-ha/picket/internal/server"
)

// pause is why commands may have to wait: CLIENT PAUSE, or HoldWrites.
type pause struct {
	inForce bool // either may still be, so it is worth looking at the clock

	until       time.Time
	all         bool
	reads       bool // see PauseReads
	writesUntil time.Time

	changed chan struct{} // closed when held commands should look again
	held    int
}

// Paused reports whether CLIENT PAUSE is in force.
func (e *Engine) Paused() bool { return e.pause.inForce && e.Now().Before(e.pause.until) }

// Unpause ends CLIENT PAUSE.
func (e *Engine) Unpause() {
	e.pause.until = time.Time{}
	e.pause.wake()
}

// PauseReads widens a CLIENT PAUSE that is in force to commands that read data.
// A proxy's reads go on, since it repeats on the next primary what this one refuses.
func (e *Engine) PauseReads() { e.pause.reads = e.Paused() }

// HoldWrites makes commands that may write wait until a time, or until the
// next call. Unlike CLIENT PAUSE it lets PUBLISH through.
func (e *Engine) HoldWrites(until time.Time) {
	e.pause.writesUntil, e.pause.inForce = until, true
	e.pause.wake()
}

func (p *pause) wake() {
	if p.changed != nil {
		close(p.changed)
		p.changed = nil
	}
}

// mayWrite is true of writes and of scripts.
func mayWrite(flags server.Flags) bool {
	return flags&writes != 0 || flags&(server.MayReplicate|server.PubSub) == server.MayReplicate
}

// remaining returns how long a command with these flags has to wait.
func (p *pause) remaining(flags server.Flags, now time.Time) (wait time.Duration) {
	p.inForce = now.Before(p.until) || now.Before(p.writesUntil)
	if now.Before(p.until) && flags&NeverPaused == 0 && (p.all || flags&(writes|server.MayReplicate) != 0) {
		wait = p.until.Sub(now)
	}
	if now.Before(p.writesUntil) && mayWrite(flags) {
		wait = max(wait, p.writesUntil.Sub(now))
	}
	return wait
}

// holdIfPaused arranges for a command that has to wait to be dispatched again.
func (s *Session) holdIfPaused(cmd *server.Command, flags server.Flags, args [][]byte) bool {
	p, now := &s.engine.pause, s.engine.Now()
	wait := p.remaining(s.flagsForPause(cmd, flags, args), now)
	mayRead := flags&(reads|server.MayReplicate) != 0
	if p.reads && mayRead && !s.isProxy() {
		wait = max(wait, p.until.Sub(now))
	}
	if wait == 0 || s.Conn.Kind() == server.KindReplica {
		return false
	}
	s.retryAfter(p.changes(), wait, args)
	return true
}

// changes returns a channel that is closed when held commands should look again.
func (p *pause) changes() <-chan struct{} {
	if p.changed == nil {
		p.changed = make(chan struct{})
	}
	return p.changed
}

// retryAfter dispatches a command again when ready is closed, or after a wait other than 0.
func (s *Session) retryAfter(ready <-chan struct{}, wait time.Duration, args [][]byte) {
	p := &s.engine.pause
	p.held++
	s.Conn.Defer(func() {
		err := s.Conn.Block(ready, wait)
		defer s.endBatch(s.beginBatch())
		if p.held--; !errors.Is(err, server.ErrClosed) && !s.closed() {
			s.dispatch(args)
		}
	})
}

func (s *Session) isProxy() bool { return s.Conn.Name() == server.ProxyName }

func (s *Session) closed() bool {
	select {
	case <-s.Conn.Done():
		return true
	default:
		return false
	}
}

func clientPause(s *Session, args [][]byte) error {
	if len(args) > 4 {
		return errSubcommandSyntax(args)
	}
	all := len(args) == 3 || is(args[3], "all")
	if !all && !is(args[3], "write") {
		return errorf("CLIENT PAUSE mode must be WRITE or ALL")
	}
	length, err := parseTimeoutMs(args[2])
	if err != nil {
		return err
	}
	// A second pause can only lengthen or widen the first.
	e := s.engine
	e.pause.all = all || e.Paused() && e.pause.all
	e.pause.reads = e.Paused() && e.pause.reads
	if until := e.Now().Add(length); until.After(e.pause.until) {
		e.pause.until = until
	}
	e.pause.inForce = true
	s.OK()
	return nil
}

func clientUnpause(s *Session, _ [][]byte) error {
	s.engine.Unpause()
	s.OK()
	return nil
}
