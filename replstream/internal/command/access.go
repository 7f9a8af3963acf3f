package command

import (
	"strconv"

	"github.com/picket-ha/picket/replstream/internal/store"
)

// This file is how handlers reach keys and report what they changed.

func (s *Session) database() *store.DB { return s.engine.keyspace.DB(s.db) }

func (s *Session) nowMs() int64 { return s.engine.clock.unixMs }

// peek finds a key, which does not exist if it has expired.
func (s *Session) peek(key []byte) store.Entry {
	e := s.database().Find(key)
	writing := s.running.flags&writes != 0
	if e.Expired(s.nowMs()) && !s.applying {
		if writing || s.engine.mayDelete() {
			s.engine.expire(s.db, &e)
		} else {
			e.Hide()
		}
	}
	if writing {
		return e
	}
	if e.Exists() {
		s.engine.counters.KeyspaceHits++
	} else {
		s.engine.counters.KeyspaceMisses++
		s.notify(missEvent, "keymiss", key)
	}
	if s.tracker != nil {
		s.engine.track(s.tracker, key)
	}
	return e
}

// lookup is peek, and counts as a use of the key.
func (s *Session) lookup(key []byte) store.Entry {
	e := s.peek(key)
	if e.Exists() {
		s.engine.touch(&e)
	}
	return e
}

// typed looks up a key that must be of type t if it exists.
func (s *Session) typed(key []byte, t store.Type) (store.Entry, error) {
	e := s.lookup(key)
	if e.Exists() && e.Type() != t {
		return e, errWrongType
	}
	return e, nil
}

// existing looks up a key that must exist and be of type t.
func (s *Session) existing(key []byte, t store.Type) (store.Entry, error) {
	e, err := s.typed(key, t)
	if !e.Exists() {
		err = errNoSuchKey
	}
	return e, err
}

func (s *Session) allTyped(keys [][]byte, t store.Type) (entries []store.Entry, err error) {
	entries = make([]store.Entry, len(keys))
	for i, key := range keys {
		if entries[i], err = s.typed(key, t); err != nil {
			return nil, err
		}
	}
	return entries, nil
}

// modified reports that a key was changed, in as many ways as changes says.
// It deletes a collection that has become empty.
func (s *Session) modified(e *store.Entry, class eventClass, event string, changes int) {
	s.noteChanges(changes)
	if s.engine.config.NotifyEvents != 0 {
		if e.Created() {
			s.notify(newEvent, "new", e.Key())
		}
		s.notify(class, event, e.Key())
	}
	if t := e.Type(); t != store.TypeString && t != store.TypeStream && e.Exists() && e.Len() == 0 {
		e.Delete()
		s.notify(genericEvent, "del", e.Key())
	}
	s.engine.spoilWatches(s.db, e.Key())
	s.engine.announceChange(s.db, e.Key(), s.tracker)
}

// bookkept reports changes to a stream's groups or counters, which leave its
// entries, and so WATCH and clients' caches, as they were. event may be empty.
func (s *Session) bookkept(key []byte, event string, changes int) {
	s.noteChanges(changes)
	if event != "" {
		s.notify(streamEvent, event, key)
	}
}

func (s *Session) noteChanges(changes int) {
	s.engine.dirty += int64(changes)
	s.changed = s.changed || changes > 0
}

// announceChange tells the clients that wait for a key or have cached it. by
// is the tracker of the client that changed it, if any.
func (e *Engine) announceChange(db int, key []byte, by *tracker) {
	e.markReady(db, key)
	if len(e.tracking.trackers) > 0 {
		e.invalidate(key, by)
	}
}

func (s *Session) delete(e *store.Entry) {
	e.Delete()
	s.modified(e, genericEvent, "del", 1)
}

// storeResult replaces a key with what fill puts in it, or deletes the key if
// that is of length zero, and replies with the length.
func (s *Session) storeResult(key []byte, length int, class eventClass, event string, fill func(*store.Entry)) error {
	if e := s.peek(key); length > 0 {
		e.Delete()
		fill(&e)
		s.modified(&e, class, event, 1)
	} else if e.Exists() {
		s.delete(&e)
	}
	return s.count(length)
}

// count replies with an integer. It returns no error, for a handler to return.
func (s *Session) count(n int) error {
	s.Int(int64(n))
	return nil
}

// flag is count for 1 or 0.
func (s *Session) flag(yes bool) error { return s.count(either(yes, 1, 0)) }

// keep returns a copy that is valid until the command ends.
func (s *Session) keep(borrowed []byte) []byte {
	e := s.engine
	start := len(e.scratch)
	e.scratch = append(e.scratch, borrowed...)
	return e.scratch[start:len(e.scratch):len(e.scratch)]
}

// digits returns a number as text that is valid until the command ends.
func (s *Session) digits(n int64) []byte {
	var text [20]byte
	return s.keep(strconv.AppendInt(text[:0], n, 10))
}
