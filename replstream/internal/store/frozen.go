package store

import (
	"bytes"
	"iter"
	"slices"
)

// A collection up to this size costs less to read at once than to freeze.
const maxSmallBytes = 4 << 10

// A Frozen is a collection as it was at one moment, whatever happens to its key
// afterwards. Freezing copies no element: one is copied when it is about to
// change or go.
//
// The keyspace may change at any turn of a loop over a Frozen. That ends the
// loan of the byte slices that the loop has yielded so far.
type Frozen struct {
	Key      []byte
	Type     Type
	Deadline int64
	Len      int
	// Elements yields what [Pairs] would, with a sorted set from the top down, or
	// the elements of a list with no values. It can be used once.
	Elements iter.Seq2[[]byte, []byte]
	// Stream is set in its place for a stream.
	Stream *FrozenStream

	db    *DB
	leave func()
}

// Large reports whether the key is a collection that may take long to read.
func (e *Entry) Large() bool {
	if e.Packed() {
		return false
	}
	if s, ok := e.object().(*Stream); ok && s.groups.Len() > 0 {
		return true // there is no telling from its entries how many are pending
	}
	return e.MemoryUsage(1) > maxSmallBytes
}

// Freeze returns the present state of a collection that is not packed. The
// caller must Close it.
func (e *Entry) Freeze() *Frozen {
	f := &Frozen{Key: bytes.Clone(e.key), Type: e.Type(), Deadline: e.Deadline(), Len: e.Len(), db: e.db}
	f.leave = e.object().freeze(f)
	f.db.frozen++
	return f
}

// Close ends the use of f, and of any loop over it.
func (f *Frozen) Close() {
	if f.db == nil {
		return
	}
	f.leave()
	if f.db.frozen--; f.db.retired {
		f.db.retire()
	}
	f.db = nil
}

// join adds a reader to those of a collection.
func join[T any](readers *[]*T) (reader *T, leave func()) {
	reader = new(T)
	*readers = append(*readers, reader)
	return reader, func() {
		*readers = slices.DeleteFunc(*readers, func(other *T) bool { return other == reader })
	}
}

// A sequenceReader goes with a frozen sequence, whose items name blocks that
// the collection may since have freed.
type sequenceReader struct{ freed map[ref][]byte }

// keep precedes the freeing of a block. The first contents of a block stand,
// since the arena hands it out again.
func keep(readers []*sequenceReader, block ref, contents []byte) {
	for _, r := range readers {
		if r.freed == nil {
			r.freed = map[ref][]byte{}
		}
		if _, kept := r.freed[block]; !kept {
			r.freed[block] = bytes.Clone(contents)
		}
	}
}

// read returns what a block held. live reads one that has not been freed.
func (r *sequenceReader) read(block ref, live func(ref) []byte) []byte {
	if contents, kept := r.freed[block]; kept {
		return contents
	}
	return live(block)
}

func (l *blobList) freeze(f *Frozen) (leave func()) {
	r, leave := join(&l.readers)
	elements := l.elements.freeze()
	f.Elements = func(yield func(element, _ []byte) bool) {
		elements.walk(0, elements.len(), false, func(block ref) bool { return yield(r.read(block, l.mem.blob), nil) })
	}
	return leave
}

func (z *rankedDictionary) freeze(f *Frozen) (leave func()) {
	r, leave := join(&z.orderReaders)
	order := z.order.freeze()
	f.Elements = func(yield func(member, value []byte) bool) {
		var value [scoreBytes]byte
		order.walk(0, order.len(), true, func(item ranked) bool {
			value = encodeScore(item.score)
			return yield(r.read(item.block, z.member), value[:])
		})
	}
	return leave
}

// A FrozenStream is the part of a [Frozen] that describes a stream.
type FrozenStream struct {
	FirstID, LastID, MaxDeletedID StreamID
	EntriesAdded                  uint64
	// Entries can be used more than once.
	Entries iter.Seq2[StreamID, Fields]
	Groups  []FrozenGroup
}

// A FrozenGroup is a [Group] of a frozen stream.
type FrozenGroup struct {
	Name        string
	LastID      StreamID
	EntriesRead int64
	Pending     PendingList
	Consumers   []Consumer
}

func (s *Stream) freeze(f *Frozen) (leave func()) {
	r, leave := join(&s.readers)
	entries := s.entries.freeze()
	f.Stream = &FrozenStream{FirstID: s.FirstID(), LastID: s.LastID, MaxDeletedID: s.MaxDeletedID, EntriesAdded: s.EntriesAdded}
	f.Stream.Entries = func(yield func(StreamID, Fields) bool) {
		entries.walk(0, entries.len(), false, func(item streamItem) bool { return yield(item.id, r.read(item.block, s.mem.blob)) })
	}
	for _, g := range s.Groups() {
		group := FrozenGroup{Name: g.Name, LastID: g.LastID, EntriesRead: g.EntriesRead, Pending: PendingList{g.Pending.items.freeze()}}
		for _, c := range g.Consumers() {
			group.Consumers = append(group.Consumers, Consumer{c.Name, c.SeenMs, PendingList{c.Pending.items.freeze()}})
		}
		f.Stream.Groups = append(f.Stream.Groups, group)
	}
	return leave
}

// A dictionaryReader walks the live table in order of hash, as a [Snapshot]
// walks a database.
type dictionaryReader struct {
	cursor  uint32           // lower hashes have been scanned
	scanned []slot           // and these are still to be yielded
	newer   map[ref]struct{} // records beyond the cursor that were written after the freeze
	copies  sequence[pair]   // of the records that changed before they were yielded
}

type pair struct{ field, value []byte }

const pairsPerScan = 128

func (d *dictionary) freeze(f *Frozen) (leave func()) {
	r, leave := join(&d.readers)
	f.Elements = func(yield func(field, value []byte) bool) {
		for more := true; more; {
			switch {
			case r.copies.len() > 0:
				p := r.copies.remove(r.copies.len() - 1)
				more = yield(p.field, p.value)
			case len(r.scanned) > 0:
				more = yield(d.mem.record(pop(&r.scanned).ref()))
			case r.cursor < hashEnd:
				r.scan(d)
			default:
				return
			}
		}
	}
	return leave
}

func (r *dictionaryReader) scan(d *dictionary) {
	r.cursor = d.scan(r.cursor, pairsPerScan, func(s slot) bool {
		if !r.forgetNewer(s.ref()) {
			r.scanned = append(r.scanned, s)
		}
		return true
	})
	d.mem.prefetch(r.scanned)
}

func (r *dictionaryReader) forgetNewer(block ref) (wasNewer bool) {
	_, wasNewer = r.newer[block]
	delete(r.newer, block)
	return wasNewer
}

// takeOver reports whether the reader still needs a record, which it will then
// no longer look for in the table.
func (r *dictionaryReader) takeOver(s slot) bool {
	if s.hash() >= r.cursor {
		return !r.forgetNewer(s.ref())
	}
	i := slices.Index(r.scanned, s)
	if i >= 0 {
		r.scanned = slices.Delete(r.scanned, i, i+1)
	}
	return i >= 0
}

// changing precedes a change to a record, or its removal.
func (d *dictionary) changing(s slot) {
	for _, r := range d.readers {
		if r.takeOver(s) {
			field, value := d.mem.record(s.ref())
			r.copies.insert(r.copies.len(), pair{bytes.Clone(field), bytes.Clone(value)})
		}
	}
}

// written follows the creation of a record, or a change to it.
func (d *dictionary) written(s slot) {
	for _, r := range d.readers {
		if s.hash() < r.cursor {
			continue
		}
		if r.newer == nil {
			r.newer = map[ref]struct{}{}
		}
		r.newer[s.ref()] = struct{}{}
	}
}
