package store

import "slices"

// A Snapshot emits every key as it was when the snapshot began, while the
// keyspace goes on changing. It walks the databases in steps, and a key that
// is about to change before the walk has reached it is emitted at that moment.
// Keys therefore arrive in no order, even of databases. Any number of
// snapshots may be under way at once.
type Snapshot struct {
	walks []*walk // those not finished
	step  []slot
}

// A walk is a snapshot's progress through one database.
type walk struct {
	db         *DB
	number     int    // the database's, when the snapshot began
	generation uint32 // keys that changed in this one or later are dealt with
	cursor     uint32 // and so are keys with a lower hash
	emit       func(db int, e Entry)
}

// Snapshot begins a snapshot. emit is called from Step and from calls that
// change keys. It may read or freeze its entry, but not keep or change it.
func (k *Keyspace) Snapshot(emit func(db int, e Entry)) *Snapshot {
	s := &Snapshot{}
	for number, db := range k.dbs {
		if db.Len() > 0 {
			db.generation++
			w := &walk{db: db, number: number, generation: db.generation, emit: emit}
			db.walks = append(db.walks, w)
			s.walks = append(s.walks, w)
		}
	}
	return s
}

// Step walks past about the given number of keys, and reports whether the
// snapshot is complete.
func (s *Snapshot) Step(keys int) (done bool) {
	if len(s.walks) == 0 {
		return true
	}
	w := s.walks[0]
	s.step = s.step[:0]
	w.cursor = w.db.keys.scan(w.cursor, keys, func(at slot) bool {
		s.step = append(s.step, at)
		return true
	})
	for group := range slices.Chunk(s.step, PrefetchKeys) {
		w.db.mem.prefetch(group)
		for _, at := range group {
			if e := w.db.entryOf(at); e.generation() < w.generation {
				w.emit(w.number, e)
			}
		}
	}
	if w.cursor == hashEnd {
		w.finish()
		s.walks = s.walks[1:]
	}
	return len(s.walks) == 0
}

// Close abandons what remains of the snapshot.
func (s *Snapshot) Close() {
	for _, w := range s.walks {
		w.finish()
	}
	s.walks = nil
}

func (w *walk) finish() {
	w.db.walks = slices.DeleteFunc(w.db.walks, func(other *walk) bool { return other == w })
	if w.db.retired {
		w.db.retire()
	}
}

// preserve hands a key that is about to change to the snapshots that need it.
func (db *DB) preserve(e Entry) {
	for _, w := range db.walks {
		if e.generation() < w.generation && e.hash >= w.cursor {
			w.emit(w.number, e)
		}
	}
}
