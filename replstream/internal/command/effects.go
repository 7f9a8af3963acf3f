package command

import (
	"strconv"

	"github.com/picket-ha/picket/internal/resp"
)

// AnyDB is the database of effects that concern none.
const AnyDB = -1

// Effects are the commands that make a replica do what one command,
// transaction or script did here.
type Effects struct {
	// Commands is one command, or several between MULTI and EXEC. It is valid
	// only during the call of Hooks.Propagate.
	Commands []byte
	// FirstDB must be selected before them, and LastDB is selected after them.
	FirstDB, LastDB int
}

const (
	encodedMulti = "*1\r\n$5\r\nMULTI\r\n"
	encodedExec  = "*1\r\n$4\r\nEXEC\r\n"

	// maxEffectArgs is where a long list of elements is split over several commands.
	maxEffectArgs = 1024
	// maxRetainedBytes is the size above which a buffer is not kept for reuse.
	maxRetainedBytes = 1 << 20
)

// An effectLog collects the effects of the running command.
type effectLog struct {
	on              bool
	written         int64       // changes ever noted, encoded or not
	out             resp.Writer // starts with a MULTI, in case it is needed
	pending         int
	firstDB, lastDB int
}

// SetPropagating switches Hooks.Propagate on or off. While it is off, effects
// are not even encoded.
func (e *Engine) SetPropagating(on bool) { e.effects.on = on && e.hooks.Propagate != nil }

// add notes a change to the data.
func (l *effectLog) add(db int, name string, args [][]byte) {
	l.written++
	l.encode(db, name, args)
}

func (l *effectLog) encode(db int, name string, args [][]byte) {
	if !l.on {
		return
	}
	if l.pending == 0 {
		l.out.Buf = append(l.out.Buf[:0], encodedMulti...)
		l.firstDB, l.lastDB = AnyDB, AnyDB
	}
	if db != AnyDB && db != l.lastDB {
		if l.lastDB == AnyDB {
			l.firstDB = db
		} else {
			l.out.BulkStrings("SELECT", strconv.Itoa(db))
		}
		l.lastDB = db
	}
	l.out.Array(1 + len(args))
	l.out.BulkString(name)
	for _, arg := range args {
		l.out.Bulk(arg)
	}
	l.pending++
}

// flushEffects hands on what has been collected, as one atomic unit.
func (e *Engine) flushEffects() {
	l := &e.effects
	if l.pending == 0 {
		return
	}
	commands := l.out.Buf[len(encodedMulti):]
	if l.pending > 1 {
		l.out.Buf = append(l.out.Buf, encodedExec...)
		commands = l.out.Buf
	}
	if l.pending = 0; cap(l.out.Buf) > maxRetainedBytes {
		l.out.Buf = nil
	}
	e.hooks.Propagate(Effects{Commands: commands, FirstDB: l.firstDB, LastDB: l.lastDB})
}

// propagate sends a command to the replicas in place of the running one. It
// may be called several times.
func (s *Session) propagate(name string, args ...[]byte) {
	s.rewritten = true
	s.engine.effects.add(s.db, name, args)
}
