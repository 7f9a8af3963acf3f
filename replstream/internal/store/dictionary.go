package store

import (
	"iter"
	"math"
	"math/rand/v2"
)

// A dictionary is the object of a large hash or set.
type dictionary struct {
	table
	readers []*dictionaryReader
}

func newDictionary(mem *arena) *dictionary { return &dictionary{table: newTable(mem)} }

func (d *dictionary) len() int { return d.count }

func (d *dictionary) get(key []byte) (ref, []byte) { return d.find(key, d.hash(key)) }

// put reports whether the key is new.
func (d *dictionary) put(key, value []byte) (added bool) {
	hash := d.hash(key)
	block, stored := d.find(key, hash)
	if added = block == 0; added {
		block, stored = d.mem.newRecord(key, len(value))
		d.insert(hash, block)
	} else {
		d.changing(makeSlot(hash, block))
		if old := block; len(stored) != len(value) {
			block, stored = d.mem.resizeRecord(old, len(value), 0)
			d.repoint(hash, old, block)
		}
	}
	copy(stored, value)
	d.written(makeSlot(hash, block))
	return added
}

func (d *dictionary) delete(key []byte) bool {
	hash := d.hash(key)
	block, _ := d.find(key, hash)
	if block != 0 {
		d.drop(makeSlot(hash, block))
	}
	return block != 0
}

func (d *dictionary) drop(s slot) {
	d.changing(s)
	d.remove(s.hash(), s.ref())
	d.mem.free(s.ref())
}

func (d *dictionary) each(yield func(key, value []byte) bool) {
	d.scan(0, math.MaxInt, func(s slot) bool { return yield(d.mem.record(s.ref())) })
}

func (d *dictionary) sampleBytes(n int) (size int) {
	d.scan(0, math.MaxInt, func(s slot) bool {
		size += d.mem.capacity(s.ref()) + 2*slotBytes
		n--
		return n > 0
	})
	return size
}

func (d *dictionary) clone(into *arena) object {
	clone := newDictionary(into)
	for key, value := range d.each {
		clone.put(key, value)
	}
	return clone
}

func (d *dictionary) dismantle(budget int) bool {
	if len(d.readers) == 0 || d.count == 0 {
		return d.table.dismantle(budget)
	}
	var doomed []slot // the readers need a table that works to the last record
	d.scan(0, budget, func(s slot) bool {
		doomed = append(doomed, s)
		return true
	})
	for _, s := range doomed {
		d.drop(s)
	}
	return false
}

// Pairs reads a hash as fields and values, a set as members and empty values,
// and a sorted set as members and values that [DecodeScore] understands.
type Pairs struct{ *Entry }

// Pairs views a key that is a hash, a set or a sorted set, or does not exist.
func (e *Entry) Pairs() Pairs { return Pairs{e} }

func (p Pairs) dictionary() *dictionary {
	if z, ok := p.object().(*rankedDictionary); ok {
		return &z.dictionary
	}
	return p.object().(*dictionary)
}

// Get returns the value of a field.
func (p Pairs) Get(field []byte) (value []byte, ok bool) {
	if p.Packed() {
		start, end, value := p.packed().find(field)
		return value, start != end
	}
	block, value := p.dictionary().get(field)
	return value, block != 0
}

// Has reports whether a field or member is present.
func (p Pairs) Has(field []byte) bool {
	_, ok := p.Get(field)
	return ok
}

// All yields every pair. The key must not change meanwhile.
func (p Pairs) All() iter.Seq2[[]byte, []byte] {
	return func(yield func(field, value []byte) bool) { p.each(yield) }
}

func (p Pairs) each(yield func(field, value []byte) bool) {
	if !p.Packed() {
		p.dictionary().each(yield)
		return
	}
	pairs := p.packed()
	for at := firstPair; at < len(pairs); {
		field, value, next := pairs.pair(at)
		if !yield(field, value) {
			return
		}
		at = next
	}
}

// Scan is like [DB.Scan]. A packed collection is visited whole.
func (p Pairs) Scan(cursor uint64, count int, visit func(field, value []byte)) uint64 {
	if p.Packed() {
		for field, value := range p.each {
			visit(field, value)
		}
		return 0
	}
	d := p.dictionary()
	return d.scanFrom(cursor, count, func(s slot) bool {
		visit(d.mem.record(s.ref()))
		return true
	})
}

// Random picks a pair of a collection that is not empty.
func (p Pairs) Random() (field, value []byte) {
	if p.Packed() {
		pairs := p.packed()
		field, value, _ = pairs.pair(pairs.offset(rand.IntN(pairs.count())))
		return field, value
	}
	d := p.dictionary()
	return d.mem.record(d.random().ref())
}

// SetField sets a field of a hash, and reports whether it is new.
func (e *Entry) SetField(field, value []byte) bool {
	if e.Packed() {
		start, end, _ := e.packed().find(field)
		if e.fitsPacked(field, value, start == end) {
			e.putPair(TypeHash, start, end, field, value)
			return start == end
		}
		e.unpack(TypeHash)
	}
	e.edit()
	return e.Pairs().dictionary().put(field, value)
}

// AddMember adds a member to a set, and reports whether it is new.
func (e *Entry) AddMember(member []byte) bool {
	if e.Packed() {
		// Ordering by length, then bytes, lists small sets of natural numbers
		// in ascending order, which programs written for Redis may count on.
		members, at := e.packed(), firstPair
		for at < len(members) {
			other, _, next := members.pair(at)
			if len(other) > len(member) || len(other) == len(member) && string(other) >= string(member) {
				if string(other) == string(member) {
					return false
				}
				break
			}
			at = next
		}
		if e.fitsPacked(member, nil, true) {
			e.putPair(TypeSet, at, at, member, nil)
			return true
		}
		e.unpack(TypeSet)
	}
	e.edit()
	return e.Pairs().dictionary().put(member, nil)
}

func (e *Entry) unpack(t Type) {
	d := newDictionary(&e.db.mem)
	for field, value := range e.Pairs().each {
		d.put(field, value)
	}
	e.setObject(t, d)
}

// Remove removes a field or member, and reports whether it was present. The
// key remains even if nothing is left in it.
func (p Pairs) Remove(field []byte) bool {
	if p.Packed() {
		start, end, _ := p.packed().find(field)
		if start != end {
			p.cutPairs(start, end, 1)
		}
		return start != end
	}
	p.edit()
	if z, ok := p.object().(*rankedDictionary); ok {
		return z.delete(field)
	}
	return p.dictionary().delete(field)
}
