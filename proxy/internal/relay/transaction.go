package relay

import (
	"bytes"
	"cmp"
	"fmt"
	"strings"

	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/internal/slots"
	"github.com/picket-ha/picket/proxy/internal/catalog"
	"github.com/picket-ha/picket/proxy/internal/frame"
)

const crossSlot = "CROSSSLOT Keys in request don't hash to the same slot"

var (
	rawMulti    = resp.AppendCommand(nil, "MULTI")
	rawExec     = resp.AppendCommand(nil, "EXEC")
	replyQueued = []byte("+QUEUED\r\n")
)

// A transaction is gathered in the proxy and sent whole at EXEC. So it can
// share a link, and a change of primary never finds half of one.
type transaction struct {
	open, spoiled bool
	// failure is why no node has confirmed MULTI, and the reply to EXEC.
	failure []byte
	// blind means that a WATCH failed, so EXEC must assume that a key has changed.
	blind    bool
	raw      []byte
	commands int
	traits   traits
	needs    *needs
	// slot is that of its keys and the watched ones in a cluster, if keyed.
	slot  int
	keyed bool
	// watch is the private link on which keys are watched. If it is lost, EXEC fails.
	watch *link
	// permitted is the identity that the nodes have let run MULTI and EXEC.
	permitted *identity
}

func (tx *transaction) unwatch() {
	if l := tx.watch; l != nil && !l.dead {
		l.tell("UNWATCH")
	}
	tx.forget()
}

// forget ends the transaction and the watch in the proxy.
func (tx *transaction) forget() {
	if tx.watch != nil {
		tx.watch.watcher = nil
	}
	*tx = transaction{permitted: tx.permitted}
}

func (s *session) transact(c *catalog.Command, cmd resp.Command) {
	tx := &s.tx
	switch name := c.Name; {
	case name == "multi" && tx.open:
		s.replyError("ERR MULTI calls can not be nested")
	case name == "multi":
		s.multi()
	case name == "watch" && tx.open:
		s.replyError("ERR WATCH inside MULTI is not allowed")
	case name == "watch":
		s.watch(c, cmd)
	case name == "unwatch" && tx.open:
		s.enqueue(c, cmd)
	case name != "unwatch" && !tx.open:
		s.replyError(fmt.Sprintf("ERR %s without MULTI", title(c, nil)))
	case name != "exec":
		tx.unwatch()
		s.reply(replyOK)
	case tx.spoiled:
		tx.unwatch()
		s.replyError("EXECABORT Transaction discarded because of previous errors.")
	case tx.failure != nil:
		s.reply(tx.failure)
		tx.unwatch()
	case tx.blind:
		tx.unwatch()
		s.reply(s.conflict())
	default:
		s.exec()
	}
}

// multi first tries an empty transaction: if a node refused the MULTI of a real
// one, the commands behind it would run on their own. So they would if the trial's
// passing failure were MULTI's, which is why that is kept for EXEC.
func (s *session) multi() {
	tx := &s.tx
	if id := s.identity; tx.permitted == nil || *tx.permitted != id {
		r := s.newRequest(rawMulti, traits{harmless: true, transaction: true, trial: true})
		r.raw, r.replies = append(r.raw, rawExec...), 2
		switch reply := s.call(r); {
		case !isError(reply):
			tx.permitted = &id
		case forbidden(reply):
			s.reply(reply)
			return
		case bytes.HasPrefix(reply, []byte("-TRYAGAIN ")):
			tx.failure = reply
		default:
			tx.failure = encodeError(abortedBecause + strings.TrimPrefix(string(frame.Text(reply)), abortedBecause))
		}
	}
	tx.open, tx.raw = true, append(tx.raw, rawMulti...)
	tx.traits = traits{harmless: true, transaction: true, several: true}
	s.reply(replyOK)
}

// forbidden reports whether an error is one that the client would always get, with or without the proxy.
func forbidden(reply []byte) bool {
	return beginsWithAny(string(reply), "-NOPERM ", "-ERR unknown command")
}

// conflict is the reply to EXEC when a watched key has changed.
func (s *session) conflict() []byte {
	w := resp.Writer{RESP3: s.identity.resp3}
	w.NullArray()
	return w.Buf
}

func (s *session) enqueue(c *catalog.Command, cmd resp.Command) {
	tx, p := &s.tx, s.worker.proxy
	var objection string
	switch {
	case p.sharded && c.InCluster >= catalog.AllSame:
		objection = fmt.Sprintf("ERR %s goes to every shard, so it cannot be part of a transaction", title(c, cmd.Args))
	case p.sharded && !tx.claimSlot(c, cmd.Args):
		objection = crossSlot
	case len(tx.raw)+len(cmd.Raw) > p.ClientBufferBytes:
		objection = "ERR the transaction is larger than the proxy's --client-buffer"
	}
	if objection != "" {
		tx.spoiled = true
		s.replyError(objection)
		return
	}
	if s.hasNeeds(c) {
		tx.needs = cmp.Or(tx.needs, new(needs))
		cmd = s.addNeeds(tx.needs, c, cmd, tx.commands)
	}
	tx.raw = append(tx.raw, cmd.Raw...)
	tx.commands++
	tx.traits.harmless = tx.traits.harmless && c.Harmless
	tx.traits.private = tx.traits.private || c.Care == catalog.Private && !c.Blocking || len(tx.raw) >= largeBytes
	s.reply(replyQueued)
}

// claimSlot reports whether a request's first key is in the transaction's slot.
func (tx *transaction) claimSlot(c *catalog.Command, args [][]byte) bool {
	first, _ := c.FirstKey(args)
	if first == 0 {
		return true
	}
	slot := slots.Of(args[first])
	if !tx.keyed {
		tx.slot, tx.keyed = slot, true
	}
	return slot == tx.slot
}

func (s *session) exec() {
	tx := &s.tx
	r := s.newRequest(tx.raw, tx.traits)
	r.raw, r.replies, r.alone = append(r.raw, rawExec...), tx.commands+2, r.private
	if tx.keyed {
		r.slot, r.key = tx.slot, slotKey(tx.slot)
	}
	if r.needs = tx.needs; tx.watch != nil {
		r.via, r.fallback, r.alone = tx.watch, string(s.conflict()), true
	}
	if r.needs != nil && len(r.needs.unknownScripts) > 0 {
		if refusal := s.checkScripts(r); refusal != nil {
			tx.unwatch()
			s.reply(refusal)
			return
		}
	}
	awaited := tx.watch != nil || r.needs != nil && r.needs.flushesScripts
	if s.submit(r); awaited {
		s.awaitReplies()
	}
	tx.forget()
}

func (s *session) watch(c *catalog.Command, cmd resp.Command) {
	tx, before := &s.tx, s.tx
	r := s.newRequest(cmd.Raw, traits{harmless: true, private: true})
	if s.worker.proxy.sharded {
		if !tx.claimSlot(c, cmd.Args) {
			tx.blind = true
			s.replyError(crossSlot)
			return
		}
		r.slot = tx.slot
	}
	if s.readsOnly {
		s.replyError("READONLY This port of the proxy takes only reads, and WATCH is for writes")
		return
	}
	r.via, r.fallback = tx.watch, string(replyOK)
	reply := s.call(r)
	if isError(reply) {
		*tx = before
		tx.blind = tx.blind || !forbidden(reply)
	} else if tx.watch == nil {
		tx.watch, s.lastSent.watcher = s.lastSent, s
	}
	s.reply(reply)
}
