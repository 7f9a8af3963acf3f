package command

import (
	"bytes"
	"slices"

	"github.com/picket-ha/picket/internal/resp"
)

// tracking is who may have cached which keys. As in Redis, databases are not
// told apart.
type tracking struct {
	trackers map[*tracker]struct{}
	readers  map[string]map[*tracker]struct{} // forgotten once they have been told
	prefixes map[string][]*tracker
}

// A tracker is one client's CLIENT TRACKING.
type tracker struct {
	session *Session // nil once tracking is off
	trackingOptions
	brokenRedirect bool
	// caching is set from CLIENT CACHING until after the next command or transaction.
	caching bool
}

type trackingOptions struct {
	redirect                         int64
	prefixes                         []string
	broadcast, optIn, optOut, noLoop bool
}

// track remembers that a client has read a key.
func (e *Engine) track(t *tracker, key []byte) {
	if t.broadcast || t.optIn && !t.caching || t.optOut && t.caching {
		return
	}
	readers := e.tracking.readers[string(key)]
	if readers == nil {
		for limit := e.config.TrackingMaxKeys; limit > 0 && len(e.tracking.readers) >= limit; {
			for other := range e.tracking.readers {
				e.tellReaders([]byte(other), nil)
				break
			}
		}
		readers = map[*tracker]struct{}{}
		e.tracking.readers[string(key)] = readers
	}
	if _, known := readers[t]; known {
		return
	}
	// A key that is read for ever and never changes must not collect clients that have left.
	if len(readers) >= 2*len(e.tracking.trackers) {
		for other := range readers {
			if other.session == nil {
				delete(readers, other)
			}
		}
	}
	readers[t] = struct{}{}
}

// invalidate tells clients that a key has changed. by is who changed it, if anyone.
func (e *Engine) invalidate(key []byte, by *tracker) {
	e.tellReaders(key, by)
	for prefix, trackers := range e.tracking.prefixes {
		if !bytes.HasPrefix(key, []byte(prefix)) {
			continue
		}
		for _, t := range trackers {
			if t != by || !t.noLoop {
				t.tell(key)
			}
		}
	}
}

func (e *Engine) tellReaders(key []byte, by *tracker) {
	for t := range e.tracking.readers[string(key)] {
		if t != by || !t.noLoop {
			t.tell(key)
		}
	}
	delete(e.tracking.readers, string(key))
}

func (e *Engine) invalidateAll() {
	for t := range e.tracking.trackers {
		t.tell(nil)
	}
	clear(e.tracking.readers)
}

// tell sends the invalidation of a key, or of all if key is nil.
func (t *tracker) tell(key []byte) {
	if t.session == nil {
		return
	}
	to := t.session.Conn
	if t.redirect != 0 {
		if to = to.Server().Client(t.redirect); to == nil {
			t.reportBrokenRedirect()
			return
		}
	}
	message := resp.Writer{RESP3: to.SpeaksRESP3()}
	switch {
	case message.RESP3:
		message.Push(2)
		message.BulkString("invalidate")
	case t.redirect != 0 && to.Subscribed():
		message.Push(3)
		message.BulkString("message")
		message.BulkString("__redis__:invalidate")
	default:
		return // RESP2 has no way to say it
	}
	if key == nil {
		message.Null()
	} else {
		message.Array(1)
		message.Bulk(key)
	}
	to.SendPush(message.Buf)
}

func (t *tracker) reportBrokenRedirect() {
	if t.brokenRedirect = true; t.session.Conn.SpeaksRESP3() {
		message := resp.Writer{RESP3: true}
		message.Push(2)
		message.BulkString("tracking-redir-broken")
		message.Int(t.redirect)
		t.session.Conn.SendPush(message.Buf)
	}
}

func (s *Session) startTracking(o trackingOptions) {
	all := &s.engine.tracking
	if len(all.trackers) == 0 {
		*all = tracking{trackers: map[*tracker]struct{}{}, readers: map[string]map[*tracker]struct{}{}, prefixes: map[string][]*tracker{}}
	}
	if s.tracker == nil {
		s.tracker = &tracker{session: s}
		all.trackers[s.tracker] = struct{}{}
	}
	if o.broadcast && len(o.prefixes) == 0 {
		o.prefixes = []string{""}
	}
	for _, prefix := range o.prefixes {
		if !slices.Contains(s.tracker.prefixes, prefix) {
			s.tracker.prefixes = append(s.tracker.prefixes, prefix)
			all.prefixes[prefix] = append(all.prefixes[prefix], s.tracker)
		}
	}
	o.prefixes = s.tracker.prefixes
	s.tracker.trackingOptions, s.tracker.brokenRedirect = o, false
}

func (s *Session) stopTracking() {
	t, all := s.tracker, &s.engine.tracking
	if t == nil {
		return
	}
	for _, prefix := range t.prefixes {
		all.prefixes[prefix] = slices.DeleteFunc(all.prefixes[prefix], func(other *tracker) bool { return other == t })
		if len(all.prefixes[prefix]) == 0 {
			delete(all.prefixes, prefix)
		}
	}
	delete(all.trackers, t)
	if len(all.trackers) == 0 {
		*all = tracking{}
	}
	s.tracker, t.session = nil, nil
}
