package command

import (
	"slices"
	"strings"

	"github.com/picket-ha/picket/internal/acl"
	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/internal/server"
	"github.com/picket-ha/picket/replstream/internal/store"
)

const controls = server.NoScript | anytime | fast | server.AllowBusy

var transactionCommands = family{"transactions", acl.Transaction, []spec{
	{"multi", 1, controls | unqueued, noKeys, multi, "", "Starts to queue commands."},
	{"exec", 1, server.NoScript | anytime | unqueued, noKeys, exec, "", "Runs the queued commands as one."},
	{"discard", 1, controls | unqueued, noKeys, discard, "", "Drops the queued commands."},
	{"watch", -2, controls | unqueued, keysM, watch, "key [key ...]", "Makes the next EXEC fail if a key changes before it."},
	{"unwatch", 1, controls, noKeys, unwatch, "", "Forgets the watched keys."},
}}

// A transaction is the state of MULTI and WATCH.
type transaction struct {
	open, executing  bool
	failed           bool // a command could not be queued
	queue            []queued
	queuedBytes      int64
	anyHas, anyLacks server.Flags // of the queued commands

	watched map[dbKey]int64 // the deadlines that the keys had
	spoiled bool            // a watched key has changed

	failure error // the first inside an Applier's EXEC
}

type queued struct {
	cmd  *server.Command
	args [][]byte
}

// flagsOf gives EXEC the flags of what it is about to run.
func (tx *transaction) flagsOf(cmd *server.Command) server.Flags {
	if cmd.Name != "exec" {
		return cmd.Flags
	}
	const inherited = reads | grows | server.MayReplicate
	flags := cmd.Flags&^(tx.anyLacks&anytime) | tx.anyHas&inherited
	if tx.anyHas&server.MayReplicate != 0 && !slices.ContainsFunc(tx.queue, func(q queued) bool { return mayWrite(q.cmd.Flags) }) {
		flags |= server.PubSub
	}
	return flags
}

func (tx *transaction) takeFailure() (failure error) {
	failure, tx.failure = tx.failure, nil
	return failure
}

func multi(s *Session, _ [][]byte) error {
	if s.tx.open {
		return errorf("MULTI calls can not be nested")
	}
	s.tx.open = true
	s.OK()
	return nil
}

func (s *Session) enqueue(cmd *server.Command, args [][]byte) {
	const sliceBytes = 24
	tx := &s.tx
	for _, arg := range args {
		tx.queuedBytes += int64(len(arg) + sliceBytes)
	}
	switch {
	case cmd.Has(server.NoMulti):
		s.reject(cmd, "ERR Command not allowed inside a transaction")
		return
	case tx.queuedBytes > maxRetainedBytes && !s.applying && tx.queuedBytes > s.engine.server.Config().MaxQueryBytes:
		s.reject(cmd, "ERR the transaction is larger than client-query-buffer-limit")
		return
	case !tx.failed && !tx.spoiled:
		tx.queue = append(tx.queue, queued{cmd, cloneArgs(args)})
		tx.anyHas |= cmd.Flags
		tx.anyLacks |= ^cmd.Flags
	}
	s.Status("QUEUED")
}

func (s *Session) endTransaction() {
	s.unwatch()
	clear(s.tx.queue)
	s.tx = transaction{queue: either(cap(s.tx.queue) <= 64, s.tx.queue[:0], nil), failure: s.tx.failure}
}

func discard(s *Session, _ [][]byte) error {
	if !s.tx.open {
		return errorf("DISCARD without MULTI")
	}
	s.endTransaction()
	s.OK()
	return nil
}

func abortedBecause(refusal string) string {
	return "EXECABORT Transaction discarded because of: " + strings.TrimPrefix(refusal, "ERR ")
}

func exec(s *Session, _ [][]byte) error {
	if !s.tx.open {
		return errorf("EXEC without MULTI")
	}
	defer s.endTransaction()
	if s.tx.failed {
		return resp.ReplyError("EXECABORT Transaction discarded because of previous errors.")
	}
	s.readData = s.readData || s.tx.watched != nil
	if s.tx.spoiled || s.watchedKeyExpired() {
		s.NullArray()
		return nil
	}
	s.unwatch()
	s.tx.executing = true
	s.Array(len(s.tx.queue))
	reconfigured := false
	for _, q := range s.tx.queue {
		if q.cmd.Has(server.Admin) {
			// It may change the node's role or begin a snapshot, and must find
			// the stream in step with the data.
			s.engine.flushEffects()
		}
		s.runQueued(q, reconfigured)
		reconfigured = reconfigured || q.cmd.Has(server.Admin)
	}
	return nil
}

func (s *Session) runQueued(q queued, admitAgain bool) {
	refusal := s.Conn.Authorize(q.cmd, q.args, "multi")
	if refusal == "" && admitAgain {
		refusal = s.admit(s, q.cmd.Flags)
	}
	if refusal != "" {
		s.Conn.Reject(q.cmd, refusal)
		return
	}
	mark := s.Len()
	s.call(q.cmd, q.args)
	if s.applying && s.tx.failure == nil {
		s.tx.failure = failureOf(q.cmd, s.Buf[mark:])
	}
}

func watch(s *Session, args [][]byte) error {
	if s.tx.open {
		return errorf("WATCH inside MULTI is not allowed")
	}
	if s.tx.watched == nil {
		s.tx.watched = map[dbKey]int64{}
	}
	for _, key := range args[1:] {
		k := dbKey{s.db, string(key)}
		if _, already := s.tx.watched[k]; !already {
			e := s.database().Find(key)
			s.tx.watched[k] = either(e.Expired(s.nowMs()), store.NoDeadline, e.Deadline())
			s.engine.watchers.add(k, s)
		}
	}
	s.OK()
	return nil
}

func (s *Session) watchedKeyExpired() bool {
	for _, deadline := range s.tx.watched {
		if deadline != store.NoDeadline && deadline < s.nowMs() {
			return true
		}
	}
	return false
}

func (e *Engine) spoilWatches(db int, key []byte) {
	for _, watcher := range e.watchers.get(db, key) {
		watcher.tx.spoiled = true
	}
}

func unwatch(s *Session, _ [][]byte) error {
	s.unwatch()
	s.OK()
	return nil
}

func (s *Session) unwatch() {
	for k := range s.tx.watched {
		s.engine.watchers.remove(k, s)
	}
	s.tx.watched, s.tx.spoiled = nil, false
}
