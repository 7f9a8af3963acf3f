package store

import (
	"encoding/binary"
	"iter"
	"math"
)

const (
	scoreBytes  = 8
	rankedBytes = 24 // an item of the order, with its share of the tree
)

// DecodeScore reads a value that [Pairs] returned for a sorted set.
func DecodeScore(value []byte) float64 {
	return math.Float64frombits(binary.LittleEndian.Uint64(value))
}

func encodeScore(score float64) (value [scoreBytes]byte) {
	binary.LittleEndian.PutUint64(value[:], math.Float64bits(score))
	return value
}

// A rankedDictionary is the object of a large sorted set.
type rankedDictionary struct {
	dictionary
	order        sequence[ranked]
	orderReaders []*sequenceReader
}

func newRankedDictionary(mem *arena) *rankedDictionary {
	return &rankedDictionary{dictionary: *newDictionary(mem)}
}

type ranked struct {
	score float64
	block ref
}

func (z *rankedDictionary) member(block ref) []byte {
	member, _ := z.mem.record(block)
	return member
}

// rank returns the position that a member has, or would have, with this score.
func (z *rankedDictionary) rank(member []byte, score float64) int {
	return z.order.search(func(item ranked) bool {
		return item.score > score || item.score == score && string(z.member(item.block)) >= string(member)
	})
}

func (z *rankedDictionary) set(member []byte, score float64) {
	value := encodeScore(score)
	hash := z.hash(member)
	block, stored := z.find(member, hash)
	if block == 0 {
		block, stored = z.mem.newRecord(member, scoreBytes)
		z.insert(hash, block)
		z.mem.usedBytes += rankedBytes
	} else {
		z.order.remove(z.rank(member, DecodeScore(stored)))
	}
	copy(stored, value[:])
	z.order.insert(z.rank(member, score), ranked{score, block})
}

func (z *rankedDictionary) delete(member []byte) bool {
	block, value := z.get(member)
	if block != 0 {
		z.deleteAt(z.rank(member, DecodeScore(value)))
	}
	return block != 0
}

func (z *rankedDictionary) deleteAt(rank int) {
	item := z.order.remove(rank)
	member := z.member(item.block)
	keep(z.orderReaders, item.block, member)
	z.remove(z.hash(member), item.block)
	z.mem.free(item.block)
	z.mem.usedBytes -= rankedBytes
}

func (z *rankedDictionary) sampleBytes(n int) int { return z.dictionary.sampleBytes(n) + n*rankedBytes }

func (z *rankedDictionary) clone(into *arena) object {
	clone := newRankedDictionary(into)
	z.order.walk(0, z.len(), false, func(item ranked) bool {
		clone.set(z.member(item.block), item.score)
		return true
	})
	return clone
}

func (z *rankedDictionary) dismantle(budget int) bool {
	if len(z.orderReaders) > 0 && z.len() > 0 {
		for range min(budget, z.len()) {
			z.deleteAt(z.len() - 1)
		}
		return false
	}
	z.mem.usedBytes -= int64(z.order.len()) * rankedBytes
	z.order = sequence[ranked]{}
	return z.dictionary.dismantle(budget)
}

// A SortedSet orders members by score, then by their bytes. A member's
// position in that order is its rank.
type SortedSet struct{ *Entry }

// SortedSet views a key that is a sorted set or does not exist.
func (e *Entry) SortedSet() SortedSet { return SortedSet{e} }

func (s SortedSet) large() *rankedDictionary { return s.object().(*rankedDictionary) }

// Score returns a member's score.
func (s SortedSet) Score(member []byte) (score float64, ok bool) {
	value, ok := s.Pairs().Get(member)
	if !ok {
		return 0, false
	}
	return DecodeScore(value), true
}

// Set adds a member or changes its score, which must not be NaN.
func (s SortedSet) Set(member []byte, score float64) {
	if score == 0 {
		score = 0 // drops the sign of -0
	}
	if s.Packed() {
		s.Pairs().Remove(member)
		if value := encodeScore(score); s.fitsPacked(member, nil, true) {
			at := s.packed().offset(s.rankWith(member, score))
			s.putPair(TypeSortedSet, at, at, member, value[:])
			return
		}
		z := newRankedDictionary(&s.db.mem)
		for other, value := range s.Pairs().each {
			z.set(other, DecodeScore(value))
		}
		s.setObject(TypeSortedSet, z)
	}
	s.edit()
	s.large().set(member, score)
}

// Rank returns a member's rank.
func (s SortedSet) Rank(member []byte) (rank int, ok bool) {
	score, ok := s.Score(member)
	if !ok {
		return 0, false
	}
	return s.rankWith(member, score), true
}

func (s SortedSet) rankWith(member []byte, score float64) int {
	return s.Search(func(other []byte, otherScore float64) bool {
		return otherScore > score || otherScore == score && string(other) >= string(member)
	})
}

// Search returns the lowest rank that satisfies reached, or the length.
// reached must be false up to some rank and true from there on.
func (s SortedSet) Search(reached func(member []byte, score float64) bool) (rank int) {
	if !s.Packed() {
		z := s.large()
		return z.order.search(func(item ranked) bool { return reached(z.member(item.block), item.score) })
	}
	for member, value := range s.Pairs().each {
		if reached(member, DecodeScore(value)) {
			break
		}
		rank++
	}
	return rank
}

// Range yields the ranks from start up to end, or the same ones backwards.
func (s SortedSet) Range(start, end int, backwards bool) iter.Seq2[[]byte, float64] {
	return func(yield func([]byte, float64) bool) { s.walk(start, end, backwards, yield) }
}

func (s SortedSet) walk(start, end int, backwards bool, yield func([]byte, float64) bool) {
	if !s.Packed() {
		z := s.large()
		z.order.walk(start, end, backwards, func(item ranked) bool { return yield(z.member(item.block), item.score) })
		return
	}
	var offsets [maxPackedPairs]uint16
	pairs := s.packed()
	for rank, at := 0, firstPair; rank < end; rank++ {
		offsets[rank] = uint16(at)
		_, _, at = pairs.pair(at)
	}
	for i := range end - start {
		rank := start + i
		if backwards {
			rank = end - 1 - i
		}
		if member, value, _ := pairs.pair(int(offsets[rank])); !yield(member, DecodeScore(value)) {
			return
		}
	}
}

// RemoveRange removes the ranks from start up to end. The key remains even if
// nothing is left in it.
func (s SortedSet) RemoveRange(start, end int) {
	switch {
	case start >= end:
	case s.Packed():
		s.cutPairs(s.packed().offset(start), s.packed().offset(end), end-start)
	default:
		s.edit()
		for z := s.large(); end > start; end-- {
			z.deleteAt(end - 1)
		}
	}
}
