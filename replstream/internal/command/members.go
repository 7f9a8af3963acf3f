package command

import (
	"math"
	"math/rand/v2"

	"github.com/picket-ha/picket/replstream/internal/store"
)

// This file holds what hashes, sets and sorted sets have in common.

// A reader answers from a key of the right type, given the arguments after the key.
type reader func(s *Session, e store.Entry, args [][]byte)

func reading(t store.Type, read reader) Handler {
	return func(s *Session, args [][]byte) error {
		e, err := s.typed(args[1], t)
		if err == nil {
			read(s, e, args[2:])
		}
		return err
	}
}

func forEachArgument(read reader) reader {
	return func(s *Session, e store.Entry, args [][]byte) {
		s.Array(len(args))
		for i := range args {
			read(s, e, args[i:])
		}
	}
}

func hasMember(s *Session, e store.Entry, args [][]byte) { _ = s.flag(e.Pairs().Has(args[0])) }

func removeMembers(t store.Type, class eventClass, event string) Handler {
	return func(s *Session, args [][]byte) error {
		e, err := s.typed(args[1], t)
		if err != nil {
			return err
		}
		removed := 0
		for _, member := range args[2:] {
			if e.Pairs().Remove(member) {
				removed++
			}
		}
		if removed > 0 {
			s.modified(&e, class, event, removed)
		}
		return s.count(removed)
	}
}

// maxRepeatedBytes bounds a reply of random members with repeats, the one
// reply whose size the data does not bound.
const maxRepeatedBytes = 256 << 20

// randomMembers is SRANDMEMBER, HRANDFIELD and ZRANDMEMBER. valuesOption is
// the keyword that asks for values or scores, if there is one.
func randomMembers(t store.Type, valuesOption string) Handler {
	return func(s *Session, args [][]byte) error {
		if len(args) == 2 {
			return reading(t, randomMember)(s, args)
		}
		if len(args) > 3 && valuesOption == "" {
			return errSyntax
		}
		count, err := parseBetween(args[2], -math.MaxInt64, math.MaxInt64)
		if err != nil {
			return err
		}
		withValues := len(args) > 3
		if withValues && (len(args) > 4 || !is(args[3], valuesOption)) {
			return errSyntax
		}
		if withValues && max(count, -count) > math.MaxInt64/2 {
			return errOutOfRange
		}
		e, err := s.typed(args[1], t)
		if err != nil {
			return err
		}
		if count < 0 && e.Exists() {
			return s.replyRepeatedSample(&e, -count, withValues)
		}
		n := atMost(max(0, count), e.Len())
		s.pairsHeader(n, withValues)
		sample(&e, n, func(member, value []byte) { s.replyPair(t, member, value, withValues) })
		return nil
	}
}

func randomMember(s *Session, e store.Entry, _ [][]byte) {
	if !e.Exists() {
		s.Null()
		return
	}
	member, _ := e.Pairs().Random()
	s.Bulk(member)
}

func (s *Session) replyRepeatedSample(e *store.Entry, count int64, withValues bool) error {
	const shortestItem = len("$0\r\n\r\n")
	mark := s.Len()
	if count <= int64(maxRepeatedBytes/shortestItem) {
		s.pairsHeader(int(count), withValues)
		for ; count > 0 && s.Len()-mark <= maxRepeatedBytes; count-- {
			member, value := e.Pairs().Random()
			s.replyPair(e.Type(), member, value, withValues)
		}
	}
	if count > 0 {
		s.Truncate(mark)
		return errorf("value is out of range: the reply would exceed %d MB; ask for fewer at a time", maxRepeatedBytes>>20)
	}
	return nil
}

// sample visits n different members, which is no more than there are.
func sample(e *store.Entry, n int, visit func(member, value []byte)) {
	if left := e.Len(); e.Packed() || n > left/4 {
		for member, value := range e.Pairs().All() {
			if rand.IntN(left) < n {
				visit(member, value)
				n--
			}
			left--
		}
		return
	}
	for seen := make(map[string]bool, n); len(seen) < n; {
		if member, value := e.Pairs().Random(); !seen[string(member)] {
			seen[string(member)] = true
			visit(member, value)
		}
	}
}

// pairsHeader starts an array of n members, alone or each with its value:
// flat in RESP2, and as arrays of two in RESP3.
func (s *Session) pairsHeader(n int, withValues bool) {
	if withValues && !s.RESP3 {
		n *= 2
	}
	s.Array(n)
}

func (s *Session) replyPair(t store.Type, member, value []byte, withValue bool) {
	switch {
	case !withValue:
		s.Bulk(member)
	case t == store.TypeSortedSet:
		s.replyScored(member, store.DecodeScore(value), true)
	default:
		if s.RESP3 {
			s.Array(2)
		}
		s.Bulk(member)
		s.Bulk(value)
	}
}

func (s *Session) replyScored(member []byte, score float64, withScore bool) {
	if withScore && s.RESP3 {
		s.Array(2)
	}
	s.Bulk(member)
	if withScore {
		s.Double(score)
	}
}
