package relay

import (
	"time"

	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/proxy/internal/catalog"
	"github.com/picket-ha/picket/proxy/internal/route"
)

const (
	// largeBytes is the least that a node can be set to refuse, by closing the connection.
	largeBytes = 1 << 20
	// recycledBytes bounds the buffers that a spare request keeps.
	recycledBytes = 1 << 10
)

type state uint8

const (
	waiting  state = iota // to be sent
	inFlight              // on a link
	refused               // it had no effect; settle decides what follows
	answered              // its reply waits for its turn
)

// A request is what a session sends as one piece, and gets one reply for: a
// command, a part of one, or a whole transaction.
type request struct {
	session *session // nil for the proxy's own, whose replies go only to then
	raw     []byte
	reply   []byte
	// then, if set, turns the reply into what the client gets, when its turn has come.
	then func(reply []byte) []byte

	state state
	// ran means that the reply is a node's, or that a node may have run it.
	ran bool
	traits

	// slot is route.None outside a cluster, and for a request without keys.
	slot int
	// Requests with the same key must run in order. It is 0 for all outside a cluster.
	key uint64
	// login is the identity that it asks for, if it is an AUTH, HELLO or SELECT.
	login *identity
	// via is the only link on which it makes sense; without it, the reply is fallback.
	via      *link
	fallback string

	// replies is how many the node sends for it, and owed how many are yet to come.
	replies, owed int
	// trouble is the first error among those before the last.
	trouble []byte
	// unguarded means that a transaction's MULTI failed, so that its commands ran on their own.
	unguarded bool
	// offset is where it starts in its link's output, or unwritten.
	offset int64

	// wait is set for a blocking command other than WAIT.
	wait  *blockedWait
	needs *needs // nil for most

	since, sentAt    time.Time
	attempts, losses int
	refusal          refusal
}

type traits struct {
	harmless, script, blocking bool
	// private ones go on the session's own link.
	private bool
	// alone ones are never in flight together with another of their session.
	alone bool
	// several means that it may have more than one key.
	several bool
	// A transaction is MULTI, its commands and EXEC. A subscription is any of
	// the commands that are confirmed channel by channel.
	transaction, subscription bool
	// trial marks the empty transaction that tries a client's right to MULTI.
	trial bool
}

func traitsOf(c *catalog.Command, size int) traits {
	private := c.Care == catalog.Private || size >= largeBytes
	return traits{harmless: c.Harmless, script: c.Script, blocking: c.Blocking, private: private, alone: private}
}

// requestFor returns the request that passes a command on as it is.
func (s *session) requestFor(c *catalog.Command, cmd resp.Command) *request {
	if c.Blocking {
		cmd = s.resolveNewest(c, cmd)
	}
	var n *needs
	if s.hasNeeds(c) {
		n = new(needs)
		cmd = s.addNeeds(n, c, cmd, 0)
	}
	r := s.newRequest(cmd.Raw, traitsOf(c, len(cmd.Raw)))
	if r.needs = n; c.Blocking {
		r.wait = newBlockedWait(c, cmd.Args)
	}
	return r
}

// newRequest returns a request of the session that holds a copy of raw.
func (s *session) newRequest(raw []byte, t traits) *request {
	w := s.worker
	var r *request
	if last := len(w.spare) - 1; last >= 0 {
		r, w.spare = w.spare[last], w.spare[:last]
	} else {
		r = new(request)
	}
	r.session, r.raw, r.traits, r.since = s, append(r.raw, raw...), t, s.arrival
	r.slot, r.replies = route.None, 1
	return r
}

func (w *worker) recycle(r *request) {
	if len(w.spare) < maxSpareRequests && cap(r.raw)+cap(r.reply) <= recycledBytes {
		raw, reply := r.raw[:0], r.reply[:0]
		*r = request{}
		r.raw, r.reply = raw, reply
		w.spare = append(w.spare, r)
	}
}

// note takes a reply that is not the request's last.
func (r *request) note(reply []byte) {
	switch {
	case r.subscription:
		r.reply = append(r.reply, reply...)
	case isError(reply) && r.trouble == nil:
		r.trouble, r.unguarded = append(r.trouble, reply...), r.owed == r.replies-1
	}
}

// asking reports whether it is sent to a node that is only importing its slot.
func (r *request) asking() bool { return r.refusal.asking && r.refusal.target != "" }

func isError(reply []byte) bool { return len(reply) > 0 && reply[0] == '-' }
