package relay

import (
	"time"

	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/proxy/internal/route"
)

// pipeline holds a session's requests, from their arrival until their replies are passed on.
type pipeline struct {
	queue fifo
	// next is the index in queue before which nothing waits to be sent.
	next                     int
	queuedBytes, storedBytes int

	inFlight int
	// generation is the worker's, when the requests in flight were sent.
	generation int
	exclusive  bool // what is in flight must stay alone
	// The slots of the requests in flight, and of those that have several keys.
	busySlots, crowdedSlots slotSet

	unsettled bool // a request is in the state refused
	held      bool
}

// slotSet may also claim to hold slots that were never added.
type slotSet [16]uint64

func (set *slotSet) add(slot int)      { set[slot/64%len(set)] |= 1 << (slot % 64) }
func (set *slotSet) has(slot int) bool { return set[slot/64%len(set)]&(1<<(slot%64)) != 0 }

func (s *session) full() bool {
	return s.queue.size >= maxQueued || s.queuedBytes > s.worker.proxy.HoldBytes
}

func (s *session) submit(r *request) {
	s.queue.push(r)
	s.queuedBytes += len(r.raw)
	s.advance()
}

// reply answers a request from the proxy itself, in its turn.
func (s *session) reply(encoded []byte) {
	if s.queue.size == 0 {
		s.write(encoded)
		return
	}
	r := s.newRequest(nil, traits{})
	s.store(r, encoded)
	s.submit(r)
}

func (s *session) replyError(message string) { s.reply(encodeError(message)) }

func encodeError(message string) []byte {
	var w resp.Writer
	w.Error(message)
	return w.Buf
}

// call sends a request on its own, and returns the reply in place of passing it on.
func (s *session) call(r *request) (reply []byte) {
	reply = encodeError("ERR the connection is closed")
	r.alone, r.then = true, func(got []byte) []byte {
		reply = append([]byte(nil), got...)
		return nil
	}
	s.submit(r)
	s.awaitReplies()
	return reply
}

// store keeps a request's reply until its turn.
func (s *session) store(r *request, reply []byte) {
	r.state, r.reply = answered, append(r.reply[:0], reply...)
	s.storedBytes += len(reply)
}

// receive takes a request's last reply.
func (s *session) receive(r *request, reply []byte, from *link) {
	if s.inFlight--; s.closed {
		return
	}
	if isError(reply) {
		if why, ok := s.worker.proxy.refusalIn(r, reply, from.addr); ok {
			if why.final {
				from.fail(errClosed)
			}
			s.refuse(r, why)
			return
		}
		reply = explainAbort(r, reply)
	} else if r.needs != nil {
		reply = from.conclude(r, reply)
	}
	if r.subscription {
		reply = append(r.reply, reply...)
	}
	if r.ran = true; !r.harmless && (r.slot != route.None || !s.worker.proxy.sharded) {
		s.writes.add(from)
	}
	if r == s.queue.front() {
		s.pass(reply)
	} else if !s.overflows() {
		s.store(r, reply)
	}
	s.advance()
}

// pass gives the client the reply to its oldest request.
func (s *session) pass(reply []byte) {
	r := s.queue.pop()
	s.next = max(s.next-1, 0)
	s.queuedBytes -= len(r.raw)
	if r.then != nil {
		reply = r.then(reply)
	}
	s.write(reply)
	s.worker.recycle(r)
}

// advance does all that the state of the requests allows.
func (s *session) advance() {
	if s.closed {
		return
	}
	if s.unsettled && s.inFlight == 0 {
		s.settle()
	}
	for {
		for r := s.queue.front(); r != nil && r.state == answered; r = s.queue.front() {
			s.storedBytes -= len(r.reply)
			s.pass(r.reply)
		}
		if s.next == s.queue.size || !s.dispatch() {
			break
		}
	}
	if s.delayed {
		s.endDelay()
	}
	s.wakeUp()
}

// dispatch sends the waiting requests in order, as far as it may. It stops
// after answering one itself, and reports that.
func (s *session) dispatch() (gaveUp bool) {
	for ; s.next < s.queue.size && !s.unsettled && !s.held && !s.closed; s.next++ {
		r := s.queue.at(s.next)
		if r.state != waiting {
			continue
		}
		if s.inFlight == 0 {
			s.takeOff()
		} else if s.mustWait(r) {
			s.watchDelay()
			return false
		}
		if s.abandoned() {
			s.abandon(r)
			return true
		}
		if r.wait != nil {
			s.shortenTimeout(r)
		}
		l := s.linkFor(r)
		if l != nil && l.stall != "" {
			r.refusal.cause, l, s.byNode = l.addr+": "+l.stall, nil, nil
		}
		switch {
		case l != nil:
			s.send(r, l)
		case r.via != nil:
			s.fallBack(r)
			return true
		case time.Since(r.since) >= s.worker.proxy.Hold:
			s.expire(r, s.worker.routes.Problem)
			return true
		default:
			s.worker.hold(s, longestRetry)
			return false
		}
	}
	return false
}

// takeOff starts afresh what is known of the requests in flight.
func (s *session) takeOff() {
	if s.generation != s.worker.generation {
		s.generation, s.byNode = s.worker.generation, nil
	}
	if s.exclusive = false; s.worker.proxy.sharded {
		s.busySlots, s.crowdedSlots = slotSet{}, slotSet{}
	}
}

// mustWait reports whether r could overtake a request that is in flight. One
// with several keys can be refused during a migration while its neighbours in
// the slot are not, and could then no longer be repeated.
func (s *session) mustWait(r *request) bool {
	switch {
	case r.alone || s.exclusive || s.generation != s.worker.generation:
		return true
	case r.slot != route.None:
		return s.crowdedSlots.has(r.slot) || r.several && s.busySlots.has(r.slot)
	}
	// A PUBLISH often announces the writes before it.
	return s.worker.proxy.sharded && !r.harmless && s.busySlots != slotSet{}
}

func (s *session) send(r *request, l *link) {
	if r.slot != route.None {
		if s.busySlots.add(r.slot); r.several {
			s.crowdedSlots.add(r.slot)
		}
	}
	if r.blocking {
		r.sentAt = time.Now()
	}
	s.inFlight++
	s.exclusive = r.alone
	r.state, r.reply, r.trouble, r.unguarded = inFlight, r.reply[:0], nil, false
	s.lastSent = l
	if s.tracking != nil && l.owner != nil {
		s.track(l)
	}
	l.send(r)
}

// linkFor returns nil if there is nowhere to send r now.
func (s *session) linkFor(r *request) *link {
	w := s.worker
	if r.via != nil {
		if r.via.dead || !r.via.usedBy(w.routes) {
			return nil
		}
		return r.via
	}
	node := s.nodeFor(r)
	if node == route.None {
		return nil
	}
	keyless := w.proxy.sharded && r.slot == route.None && r.refusal.target == ""
	if !r.alone && !keyless && node < len(s.byNode) {
		if l := s.byNode[node]; l != nil && !l.dead {
			return l
		}
	}
	to := endpoint{addr: w.routes.Nodes[node], identity: s.identity, keyless: keyless}
	switch {
	case r.subscription:
		return s.subscriberLink()
	case r.login != nil:
		to.identity, to.login = *r.login, string(r.raw)
		return w.shared.link(w, to)
	case r.private, keyless && s.tracking != nil:
		return s.privateLink(to)
	case keyless:
		return w.shared.link(w, to)
	}
	if s.byNode == nil {
		s.byNode = make([]*link, len(w.routes.Nodes))
	}
	if s.writes.pinned || s.tracking != nil {
		s.byNode[node] = s.privateLink(to)
	} else {
		s.byNode[node] = w.shared.link(w, to)
	}
	return s.byNode[node]
}

func (s *session) privateLink(to endpoint) *link {
	l := s.private.link(s.worker, to)
	l.owner = s
	return l
}

func (s *session) nodeFor(r *request) int {
	routes := s.worker.routes
	if r.refusal.target != "" {
		if node := routes.Find(r.refusal.target); node != route.None {
			return node
		}
		r.refusal.target = "" // only the cluster's own list of nodes says where a client's password may go
	}
	switch {
	case r.slot != route.None:
		return routes.Owner(r.slot)
	case s.readsOnly && len(routes.Readers) > 0 && !r.subscription:
		return routes.Readers[s.number%len(routes.Readers)]
	}
	return routes.Home
}
