package store

import (
	"bytes"
	"hash/maphash"
	"math/bits"
	"math/rand/v2"
	"unsafe"
)

const (
	hashBits = 64 - refBits
	hashEnd  = 1 << hashBits

	slotBytes       = 8
	minSegmentSlots = 8
	maxSegmentSlots = 1024
)

// A slot holds a record's hash above its ref, or zero. With the hash at hand,
// a probe rarely reads the wrong record, and moving a slot reads none.
type slot uint64

func makeSlot(hash uint32, block ref) slot { return slot(hash)<<refBits | slot(block) }
func (s slot) hash() uint32                { return uint32(s >> refBits) }
func (s slot) ref() ref                    { return ref(s & (1<<refBits - 1)) }

// A segment is a small linear-probing table of the records whose hashes share
// their first depth bits.
type segment struct {
	slots []slot
	block ref
	count int32
	depth uint8
	shift uint8 // turns a scrambled hash into a position
}

func (s *segment) home(hash uint32) int { return int(hash * 0x9E3779B1 >> (s.shift & 31)) }

func (s *segment) put(entry slot) {
	i := s.home(entry.hash())
	for s.slots[i] != 0 {
		i = (i + 1) & (len(s.slots) - 1)
	}
	s.slots[i] = entry
	s.count++
}

// position finds an entry that is known to be present.
func (s *segment) position(entry slot) int {
	i := s.home(entry.hash())
	for s.slots[i] != entry {
		if s.slots[i] == 0 {
			panic("store: a key was changed through a stale entry")
		}
		i = (i + 1) & (len(s.slots) - 1)
	}
	return i
}

// A table finds records by key, using extendible hashing: the leading bits of
// a hash select a segment, and a full segment splits in two. No operation
// moves more than one segment's slots, and a walk in order of hash meets every
// lasting key exactly once however the table changes between its steps.
type table struct {
	mem       *arena
	seed      maphash.Seed
	directory []*segment // 1<<depth long; nil until the first insert
	depth     uint8
	segments  int
	count     int
}

func newTable(mem *arena) table { return table{mem: mem, seed: maphash.MakeSeed()} }

func (t *table) hash(key []byte) uint32 { return uint32(maphash.Bytes(t.seed, key) >> refBits) }

func (t *table) segmentOf(hash uint32) *segment { return t.directory[hash>>(hashBits-t.depth)] }

func (t *table) find(key []byte, hash uint32) (block ref, value []byte) {
	if t.count == 0 {
		return 0, nil
	}
	s := t.segmentOf(hash)
	for i := s.home(hash); s.slots[i] != 0; i = (i + 1) & (len(s.slots) - 1) {
		if entry := s.slots[i]; entry.hash() == hash {
			if found, value := t.mem.record(entry.ref()); bytes.Equal(found, key) {
				return entry.ref(), value
			}
		}
	}
	return 0, nil
}

// insert adds a record whose key is not in the table.
func (t *table) insert(hash uint32, block ref) {
	if t.directory == nil {
		t.directory, t.segments = []*segment{t.newSegment(minSegmentSlots, 0)}, 1
	}
	s := t.segmentOf(hash)
	for int(s.count) >= len(s.slots)/4*3 {
		if len(s.slots) < maxSegmentSlots || s.depth == hashBits {
			t.resizeSegment(s, 2*len(s.slots))
		} else {
			t.split(s, hash)
			s = t.segmentOf(hash)
		}
	}
	s.put(makeSlot(hash, block))
	t.count++
}

// repoint notes that a record has moved.
func (t *table) repoint(hash uint32, from, to ref) {
	s := t.segmentOf(hash)
	s.slots[s.position(makeSlot(hash, from))] = makeSlot(hash, to)
}

// remove takes a record out of the table, without freeing it.
func (t *table) remove(hash uint32, block ref) {
	s := t.segmentOf(hash)
	mask := len(s.slots) - 1
	hole := s.position(makeSlot(hash, block))
	for i := (hole + 1) & mask; s.slots[i] != 0; i = (i + 1) & mask {
		if (i-s.home(s.slots[i].hash()))&mask >= (i-hole)&mask {
			s.slots[hole], hole = s.slots[i], i
		}
	}
	s.slots[hole] = 0
	s.count--
	t.count--

	if t.segments > 1 && t.count < t.segments {
		t.collapse()
	} else if len(s.slots) > minSegmentSlots && int(s.count) < len(s.slots)/8 {
		t.resizeSegment(s, len(s.slots)/2)
	}
}

func (t *table) newSegment(slots int, depth uint8) *segment {
	s := &segment{depth: depth}
	t.allocSlots(s, slots)
	return s
}

func (t *table) allocSlots(s *segment, slots int) {
	s.block = t.mem.alloc(slots * slotBytes)
	s.slots = unsafe.Slice((*slot)(unsafe.Pointer(&t.mem.bytes(s.block)[0])), slots)
	s.count, s.shift = 0, uint8(32-bits.TrailingZeros(uint(slots)))
	clear(s.slots)
}

func (t *table) resizeSegment(s *segment, slots int) {
	old := *s
	t.allocSlots(s, slots)
	t.refile(&old)
}

// split divides s, the segment of hash, by the next bit of its hashes.
func (t *table) split(s *segment, hash uint32) {
	if s.depth == t.depth {
		doubled := make([]*segment, 2*len(t.directory))
		for i := range doubled {
			doubled[i] = t.directory[i/2]
		}
		t.directory = doubled
		t.depth++
	}
	old := *s
	span := 1 << (t.depth - s.depth)
	first := int(hash>>(hashBits-t.depth)) &^ (span - 1)
	s.depth++
	t.allocSlots(s, len(old.slots))
	upper := t.newSegment(len(old.slots), s.depth)
	for i := first + span/2; i < first+span; i++ {
		t.directory[i] = upper
	}
	t.segments++
	t.refile(&old)
}

// refile moves the slots of a segment that was replaced to where they now belong.
func (t *table) refile(old *segment) {
	for _, entry := range old.slots {
		if entry != 0 {
			t.segmentOf(entry.hash()).put(entry)
		}
	}
	t.mem.free(old.block)
}

// collapse rebuilds a table that has lost nearly all its records, so that
// sampling and scanning do not wade through empty segments.
func (t *table) collapse() {
	old := *t
	*t = table{mem: t.mem, seed: t.seed}
	for cursor := uint32(0); cursor < hashEnd; {
		s := old.segmentOf(cursor)
		for _, entry := range s.slots {
			if entry != 0 {
				t.insert(entry.hash(), entry.ref())
			}
		}
		t.mem.free(s.block)
		cursor += hashEnd >> s.depth
	}
}

// scan visits about want records, those with the lowest hashes from cursor on.
// It returns the next cursor, which is hashEnd after the last record. visit
// must not change the table, and stops the scan by returning false.
func (t *table) scan(cursor uint32, want int, visit func(slot) bool) uint32 {
	if t.count == 0 {
		return hashEnd
	}
	for cursor < hashEnd && want > 0 {
		s := t.segmentOf(cursor)
		span := uint32(hashEnd >> s.depth)
		end := cursor&^(span-1) + span
		if want < int(s.count) {
			end = min(end, cursor+1+uint32(uint64(span)*uint64(want)/uint64(s.count)))
		}
		for _, entry := range s.slots {
			if entry.hash()-cursor < end-cursor && entry != 0 {
				if !visit(entry) {
					return hashEnd
				}
				want--
			}
		}
		cursor = end
	}
	return cursor
}

// random picks a record of a table that is not empty.
func (t *table) random() slot {
	for {
		n := rand.Uint64()
		s := t.segmentOf(uint32(n >> refBits))
		if entry := s.slots[int(uint32(n))&(len(s.slots)-1)]; entry != 0 {
			return entry
		}
	}
}

// dismantle frees about budget records, from the last segment backwards, and
// reports whether none is left. The table serves nothing else afterwards.
func (t *table) dismantle(budget int) bool {
	for len(t.directory) > 0 && budget > 0 {
		s := t.directory[len(t.directory)-1]
		for _, entry := range s.slots {
			if entry != 0 {
				t.mem.free(entry.ref())
			}
		}
		t.mem.free(s.block)
		t.directory = t.directory[:len(t.directory)-1<<(t.depth-s.depth)]
		budget -= int(s.count) + 1
	}
	return len(t.directory) == 0
}

// scanFrom adapts scan to the cursors that clients see, which end at zero.
func (t *table) scanFrom(cursor uint64, want int, visit func(slot) bool) uint64 {
	return uint64(t.scan(uint32(min(cursor, hashEnd)), want, visit) % hashEnd)
}
