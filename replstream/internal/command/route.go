package command

import (
	"bytes"
	"slices"

	"github.com/picket-ha/picket/internal/acl"
	"github.com/picket-ha/picket/internal/server"
	"github.com/picket-ha/picket/internal/slots"
	"github.com/picket-ha/picket/replstream/internal/script"
)

const errCrossSlot = "CROSSSLOT Keys in request don't hash to the same slot"

var clusterCommands = family{"cluster", acl.Connection, []spec{
	{"asking", 1, fast, noKeys, inCluster(func(s *Session) { s.asking = true }), "", "Lets the next command use a slot that is being imported."},
	{"readonly", 1, anytime | fast, noKeys, inCluster(func(s *Session) { s.readsReplica = true }), "", "Lets the connection read from a replica in cluster mode."},
	{"readwrite", 1, anytime | fast, noKeys, inCluster(func(s *Session) { s.readsReplica = false }), "", "Undoes READONLY."},
}}

// routing is the engine's memory for the command that is being routed.
type routing struct {
	positions []acl.Key
	keys      [][]byte
}

// keysOf returns the keys that a command would use, which for EXEC are those of
// its queue. They are valid until the next call.
func (s *Session) keysOf(cmd *server.Command, args [][]byte) [][]byte {
	r := &s.engine.routing
	clear(r.keys)
	r.keys = r.keys[:0]
	if cmd.Name != "exec" {
		r.add(cmd, args)
	} else if !s.tx.failed {
		for _, q := range s.tx.queue {
			r.add(q.cmd, q.args)
		}
	}
	return r.keys
}

func (r *routing) add(cmd *server.Command, args [][]byte) {
	r.positions = cmd.AppendKeys(r.positions[:0], args)
	for _, key := range r.positions {
		r.keys = append(r.keys, args[key.Index])
	}
}

// route says whether a client's command may use its keys now.
func (s *Session) route(cmd *server.Command, flags server.Flags, args [][]byte) Verdict {
	e, keys := s.engine, s.keysOf(cmd, args)
	if done := e.transferOf(s.db, keys); done != nil {
		return Verdict{Wait: done}
	}
	if e.cluster == nil {
		return Verdict{}
	}
	q := Request{Conn: s.Conn, Keys: keys, Asking: s.asking || cmd.Has(impliesAsking), ReadOnly: s.readsReplica, Migrate: cmd.Name == "migrate"}
	if q.Write = mayWrite(flags); q.Write && q.ReadOnly { // a script may declare that it only reads
		q.Write = mayWrite(s.flagsForPause(cmd, flags, args))
	}
	if cmd.Has(byShardChannel) {
		// Any node of the shard takes subscribers.
		q.ReadOnly, q.Write = true, cmd.Has(server.MayReplicate)
		keys = either(q.Write, args[1:min(2, len(args))], args[1:])
	}
	return s.judge(q, keys, flags)
}

// judge routes a request by names that must share a slot.
func (s *Session) judge(q Request, names [][]byte, flags server.Flags) Verdict {
	if len(names) == 0 {
		return Verdict{}
	}
	q.Slot = slots.Of(names[0])
	for _, name := range names[1:] {
		if slots.Of(name) != q.Slot {
			return Verdict{Refusal: errCrossSlot}
		}
	}
	verdict := s.engine.cluster.Route(q)
	if verdict.FromData {
		// That a key has left may be said only by a primary that could also serve
		// it, and under quorum durability only once its deletion is committed.
		client := sessionOf(q.Conn)
		if refusal := s.admit(client, flags|reads); refusal != "" {
			return Verdict{Refusal: refusal}
		}
		s.readData = true
	}
	return verdict
}

// redirected answers or holds a command that may not use its keys now, and
// reports whether it did.
func (s *Session) redirected(cmd *server.Command, flags server.Flags, args [][]byte) bool {
	verdict := s.route(cmd, flags, args)
	switch {
	case verdict.Wait != nil:
		s.retryAfter(verdict.Wait, 0, args)
	case verdict.Refusal == "":
		return false
	case cmd.Name == "exec": // clients look for the redirect, not for EXECABORT
		s.endTransaction()
		s.Conn.Reject(cmd, verdict.Refusal)
		s.asking = false
	default:
		s.reject(cmd, verdict.Refusal)
	}
	return true
}

// routeWaiter routes a blocked command again.
func (s *Session) routeWaiter(w *waiter) Verdict {
	keys := s.keysOf(s.engine.table.Get(w.call.name), w.args)
	q := Request{Conn: w.client.Conn, Keys: keys, Write: w.call.flags&writes != 0, Asking: w.asking, ReadOnly: w.client.readsReplica}
	return s.judge(q, keys, w.call.flags)
}

// Reroute ends the blocked commands whose slot this node no longer serves.
func (e *Engine) Reroute() {
	for _, w := range e.blocking.byClient {
		q := Request{Conn: w.client.Conn, Slot: slots.Of([]byte(w.keys[0].key)), Asking: w.asking, ReadOnly: w.client.readsReplica}
		if verdict := e.cluster.Route(q); verdict.Refusal != "" && verdict.Wait == nil {
			w.reply.Error(verdict.Refusal)
			e.release(w)
		}
	}
}

// route refuses a script's command whose keys this node may not serve.
func (r *scriptRun) route(cmd *server.Command, args [][]byte) (refusal string) {
	s := r.inner
	keys := s.keysOf(cmd, args)
	// The declared keys were routed with the script, and stay its own even if it deletes them.
	keys = slices.DeleteFunc(keys, func(key []byte) bool {
		return slices.ContainsFunc(r.keys[:min(len(r.keys), maxRecognisedKeys)], func(declared []byte) bool { return bytes.Equal(declared, key) })
	})
	q := Request{Conn: s.caller.Conn, Keys: keys, Write: cmd.Has(writes), Asking: s.caller.asking, ReadOnly: s.caller.readsReplica}
	if s.judge(q, keys, cmd.Flags).Refusal != "" {
		return "ERR Script attempted to access a non local key in a cluster node"
	}
	if len(keys) == 0 || r.script.Flags&(script.Declared|script.AllowCrossSlotKeys) != script.Declared {
		return ""
	}
	if r.slot < 0 {
		r.slot = slots.Of(append(slices.Clip(r.keys), keys[0])[0])
	}
	if slots.Of(keys[0]) != r.slot {
		return "ERR Script attempted to access keys that do not hash to the same slot"
	}
	return ""
}

// maxRecognisedKeys bounds the search of a script's declared keys for each of
// its commands. Later ones are routed again, as undeclared keys are.
const maxRecognisedKeys = 64
