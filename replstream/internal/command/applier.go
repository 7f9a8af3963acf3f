package command

import (
	"bytes"
	"fmt"
	"slices"

	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/internal/server"
	"github.com/picket-ha/picket/replstream/internal/store"
)

// An Applier runs the commands of a primary's stream or of an AOF. Nothing
// refuses or delays them, and no key counts as expired for them.
type Applier struct{ session *Session }

// NewApplier returns an applier in database 0. Call it after Attach; it needs no lock.
func (e *Engine) NewApplier() *Applier {
	s := e.newSession(e.server.NewLocalConn())
	s.applying = true
	return &Applier{s}
}

// Apply runs a command or, after MULTI, queues it. An error means that the
// command is unknown or failed, so that the data no longer follows the source.
func (a *Applier) Apply(args [][]byte) error {
	s := a.session
	cmd, refusal := s.engine.findOriginal(args)
	if refusal != "" {
		return resp.ReplyError(refusal)
	}
	if cmd.Has(reads|writes) && !a.hasDB() {
		return fmt.Errorf("database %d is selected, but this node has only %d; raise `databases`", s.db, s.engine.config.Databases)
	}
	s.dropReplies()
	if s.tx.open && !cmd.Has(unqueued) {
		s.enqueue(cmd, args)
	} else {
		s.engine.stampNewKeys()
		s.call(cmd, args)
		s.settle()
	}
	if failure := s.tx.takeFailure(); failure != nil {
		return failure
	}
	return failureOf(cmd, s.Buf)
}

// Prefetch makes commands that are about to be applied run faster. It changes nothing.
func (a *Applier) Prefetch(batch []resp.Command) {
	if a.hasDB() {
		for group := range slices.Chunk(batch, store.PrefetchKeys) {
			a.session.prefetch(group)
		}
	}
}

func (a *Applier) hasDB() bool { return 0 <= a.DB() && a.DB() < a.session.engine.config.Databases }

// findOriginal also finds a command that was renamed or disabled, which is
// how this node propagates it.
func (e *Engine) findOriginal(args [][]byte) (*server.Command, string) {
	if IsEntry(args) {
		return e.entry, ""
	}
	cmd, refusal := e.table.Find(args)
	if cmd != nil || e.table.Lookup(args[0]) != nil {
		return cmd, refusal
	}
	if cmd = e.table.Get(string(args[0])); cmd != nil && len(cmd.Subcommands) > 0 && len(args) > 1 {
		cmd = e.table.Get(cmd.Name + "|" + string(args[1]))
	}
	if cmd == nil || cmd.Handler == nil {
		return nil, explainUnknown(args[0], refusal)
	}
	if !cmd.Accepts(len(args)) {
		return cmd, server.ArityError(cmd.FullName())
	}
	return cmd, ""
}

// failureOf returns nil unless the reply is an error.
func failureOf(cmd *server.Command, reply []byte) error {
	if len(reply) == 0 || reply[0] != byte(resp.KindError) {
		return nil
	}
	return fmt.Errorf("%s: %w", cmd.FullName(), resp.ReplyError(bytes.TrimSpace(reply[1:])))
}

// DB returns the selected database.
func (a *Applier) DB() int { return a.session.db }

// SetDB selects a database. While that is one that this node does not have,
// commands that use keys fail.
func (a *Applier) SetDB(number int) { a.session.db = number }

// InMulti reports whether commands are queued and wait for their EXEC.
func (a *Applier) InMulti() bool { return a.session.tx.open }

// Discard drops them.
func (a *Applier) Discard() { a.session.endTransaction() }
