package store

import (
	"cmp"
	"encoding/binary"
	"iter"
	"math"
	"strconv"

	"github.com/tidwall/btree"
)

// A StreamID identifies an entry of a stream.
type StreamID struct{ Ms, Seq uint64 }

// MaxStreamID is the greatest ID.
var MaxStreamID = StreamID{math.MaxUint64, math.MaxUint64}

// Compare returns -1, 0 or 1 as id is before, equal to or after other.
func (id StreamID) Compare(other StreamID) int {
	if id.Ms != other.Ms {
		return cmp.Compare(id.Ms, other.Ms)
	}
	return cmp.Compare(id.Seq, other.Seq)
}

// IsZero reports whether id is 0-0, which no entry has.
func (id StreamID) IsZero() bool { return id == StreamID{} }

// Next returns the following ID. There is none after MaxStreamID.
func (id StreamID) Next() (next StreamID, ok bool) {
	if id.Seq == math.MaxUint64 {
		return StreamID{id.Ms + 1, 0}, id.Ms != math.MaxUint64
	}
	return StreamID{id.Ms, id.Seq + 1}, true
}

// Previous returns the preceding ID. There is none before 0-0.
func (id StreamID) Previous() (previous StreamID, ok bool) {
	if id.Seq == 0 {
		return StreamID{id.Ms - 1, math.MaxUint64}, id.Ms != 0
	}
	return StreamID{id.Ms, id.Seq - 1}, true
}

// Append appends the ID's text form.
func (id StreamID) Append(dst []byte) []byte {
	return strconv.AppendUint(append(strconv.AppendUint(dst, id.Ms, 10), '-'), id.Seq, 10)
}

// Fields are the fields and values of a stream entry: their number, then each
// after its length.
type Fields []byte

// Len returns the number of fields plus the number of values.
func (f Fields) Len() int {
	n, _ := binary.Uvarint(f)
	return int(n)
}

// All yields fields and values in turn.
func (f Fields) All() iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		_, at := binary.Uvarint(f)
		for at < len(f) {
			size, width := binary.Uvarint(f[at:])
			start := at + width
			if at = start + int(size); !yield(f[start:at:at]) {
				return
			}
		}
	}
}

func uvarintLen(n int) int {
	var buf [binary.MaxVarintLen64]byte
	return binary.PutUvarint(buf[:], uint64(n))
}

const streamItemBytes = 26 // with its share of the tree

type streamItem struct {
	id    StreamID
	block ref
}

// A Stream is a log of entries in order of ID, with its consumer groups.
// Change it, and what it returns, only if it came from [Entry.EditStream].
type Stream struct {
	// LastID is the greatest ID ever added, or what XSETID made it.
	LastID StreamID
	// MaxDeletedID is the greatest ID that was deleted other than by trimming.
	MaxDeletedID StreamID
	// EntriesAdded counts all entries ever added.
	EntriesAdded uint64

	mem     *arena
	entries sequence[streamItem]
	groups  btree.Map[string, *Group]
	readers []*sequenceReader
}

// Stream returns the value of a key that is a stream, or nil if it does not exist.
func (e *Entry) Stream() *Stream {
	if !e.Exists() {
		return nil
	}
	return e.object().(*Stream)
}

// EditStream returns the key's stream for changing, and creates it if need be.
func (e *Entry) EditStream() *Stream {
	if !e.Exists() {
		e.setObject(TypeStream, &Stream{mem: &e.db.mem})
	}
	e.edit()
	return e.Stream()
}

// Len returns the number of entries.
func (s *Stream) Len() int { return s.entries.len() }

// Append adds an entry after all others. It leaves LastID and EntriesAdded to the caller.
func (s *Stream) Append(id StreamID, fields [][]byte) {
	size := uvarintLen(len(fields))
	for _, field := range fields {
		size += uvarintLen(len(field)) + len(field)
	}
	block, encoded := s.mem.allocBlob(size)
	encoded = binary.AppendUvarint(encoded[:0], uint64(len(fields)))
	for _, field := range fields {
		encoded = append(binary.AppendUvarint(encoded, uint64(len(field))), field...)
	}
	s.appendItem(streamItem{id, block})
}

func (s *Stream) appendItem(item streamItem) {
	s.entries.insert(s.Len(), item)
	s.mem.usedBytes += streamItemBytes
}

// Before returns how many entries have a lower ID.
func (s *Stream) Before(id StreamID) int {
	return s.entries.search(func(item streamItem) bool { return item.id.Compare(id) >= 0 })
}

// Through returns how many entries have this ID or a lower one.
func (s *Stream) Through(id StreamID) int {
	return s.entries.search(func(item streamItem) bool { return item.id.Compare(id) > 0 })
}

// Position finds the entry with an ID.
func (s *Stream) Position(id StreamID) (position int, ok bool) {
	position = s.Before(id)
	return position, position < s.Len() && s.entries.at(position).id == id
}

// At returns the entry at a position.
func (s *Stream) At(position int) (StreamID, Fields) {
	item := s.entries.at(position)
	return item.id, s.mem.blob(item.block)
}

// FirstID returns the first entry's ID, or 0-0 if there is none.
func (s *Stream) FirstID() StreamID {
	if s.Len() == 0 {
		return StreamID{}
	}
	return s.entries.at(0).id
}

// Range yields the entries from position start up to end, or the same ones backwards.
func (s *Stream) Range(start, end int, backwards bool) iter.Seq2[StreamID, Fields] {
	return func(yield func(StreamID, Fields) bool) {
		s.entries.walk(start, end, backwards, func(item streamItem) bool { return yield(item.id, s.mem.blob(item.block)) })
	}
}

// RemoveRange removes the entries from position start up to end.
func (s *Stream) RemoveRange(start, end int) {
	for ; end > start; end-- {
		block := s.entries.remove(end - 1).block
		keep(s.readers, block, s.mem.blob(block))
		s.mem.free(block)
		s.mem.usedBytes -= streamItemBytes
	}
}

func (s *Stream) len() int { return s.Len() }

func (s *Stream) sampleBytes(n int) (size int) {
	s.entries.walk(0, n, false, func(item streamItem) bool {
		size += s.mem.capacity(item.block) + streamItemBytes
		return true
	})
	return size
}

func (s *Stream) clone(into *arena) object {
	clone := &Stream{LastID: s.LastID, MaxDeletedID: s.MaxDeletedID, EntriesAdded: s.EntriesAdded, mem: into}
	for id, fields := range s.Range(0, s.Len(), false) {
		clone.appendItem(streamItem{id, into.newBlob(fields)})
	}
	for _, group := range s.Groups() {
		group.copyTo(clone.AddGroup(group.Name))
	}
	return clone
}

func (s *Stream) dismantle(budget int) bool {
	for _, group := range s.Groups() {
		s.RemoveGroup(group)
	}
	s.RemoveRange(max(0, s.Len()-budget), s.Len())
	return s.Len() == 0
}
