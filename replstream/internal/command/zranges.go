package command

import (
	"bytes"

	"github.com/picket-ha/picket/replstream/internal/store"
)

// A rangeKind says what the bounds of a range of a sorted set are.
type rangeKind uint8

const (
	byRank rangeKind = iota
	byScore
	byLex
)

// A bound is a cut between two neighbouring members.
type bound struct {
	index    int64
	score    float64
	name     []byte
	infinite int  // by name only: -1 before all members, 1 after them
	above    bool // the cut lies just above the score or name, not just below
}

// A sortedRange is the members between two bounds.
type sortedRange struct {
	by        rangeKind
	low, high bound
}

func parseSortedRange(by rangeKind, low, high []byte) (r sortedRange, err error) {
	r.by, r.high.above = by, true
	switch by {
	case byRank:
		r.low.index, r.high.index, err = parseIntPair(low, high)
	case byScore:
		if !r.low.parseScore(low) || !r.high.parseScore(high) {
			err = errorf("min or max is not a float")
		}
	case byLex:
		if !r.low.parseName(low) || !r.high.parseName(high) {
			err = errorf("min or max not valid string range item")
		}
	}
	return r, err
}

func (b *bound) parseScore(arg []byte) (ok bool) {
	arg, exclusive := bytes.CutPrefix(arg, []byte("("))
	b.above = b.above != exclusive
	b.score, _, ok = scanFloat(bytes.TrimLeft(arg, " "))
	return ok || len(arg) == 0
}

func (b *bound) parseName(arg []byte) bool {
	switch {
	case string(arg) == "-":
		b.infinite = -1
	case string(arg) == "+":
		b.infinite = 1
	case len(arg) > 0 && (arg[0] == '[' || arg[0] == '('):
		b.name, b.above = arg[1:], b.above != (arg[0] == '(')
	default:
		return false
	}
	return true
}

// rank returns how many members lie below the bound.
func (b *bound) rank(by rangeKind, set store.SortedSet) int {
	return set.Search(func(member []byte, score float64) bool {
		if by == byScore {
			return score > b.score || score == b.score && !b.above
		}
		if b.infinite != 0 {
			return b.infinite < 0
		}
		order := bytes.Compare(member, b.name)
		return order > 0 || order == 0 && !b.above
	})
}

// ranks returns the range as the ranks from start up to stop.
func (r *sortedRange) ranks(set store.SortedSet) (start, stop int) {
	if r.by == byRank {
		return span(r.low.index, r.high.index, set.Len())
	}
	start = r.low.rank(r.by, set)
	return start, max(start, r.high.rank(r.by, set))
}

// findRange looks up a key and a range within it.
func (s *Session) findRange(by rangeKind, key, low, high []byte) (e store.Entry, start, stop int, err error) {
	r, err := parseSortedRange(by, low, high)
	if err != nil {
		return e, 0, 0, err
	}
	if e, err = s.typed(key, store.TypeSortedSet); err == nil {
		start, stop = r.ranks(e.SortedSet())
	}
	return e, start, stop, err
}

func countRange(by rangeKind) Handler {
	return func(s *Session, args [][]byte) error {
		_, start, stop, err := s.findRange(by, args[1], args[2], args[3])
		if err != nil {
			return err
		}
		return s.count(stop - start)
	}
}

func removeRange(by rangeKind) Handler {
	return func(s *Session, args [][]byte) error {
		e, start, stop, err := s.findRange(by, args[1], args[2], args[3])
		if err != nil {
			return err
		}
		if start < stop {
			e.SortedSet().RemoveRange(start, stop)
			s.modified(&e, zsetEvent, s.running.name, stop-start)
		}
		return s.count(stop - start)
	}
}

// A rangeQuery is ZRANGE or one of its older forms.
type rangeQuery struct {
	by            rangeKind
	reverse       bool
	flexible      bool // options may choose by and reverse
	stores        bool
	withScores    bool
	offset, count int64
}

func (q *rangeQuery) parseOptions(rest options) (err error) {
	q.count = -1
	for rest.more() && err == nil {
		switch {
		case !q.stores && rest.flag("withscores"):
			q.withScores = true
		case rest.with("limit", 2):
			q.offset, q.count, err = parseIntPair(rest.next(), rest.next())
		case q.flexible && !q.reverse && rest.flag("rev"):
			q.reverse = true
		case q.flexible && q.by == byRank && rest.flag("byscore"):
			q.by = byScore
		case q.flexible && q.by == byRank && rest.flag("bylex"):
			q.by = byLex
		default:
			err = errSyntax
		}
	}
	switch {
	case err != nil:
		return err
	case q.by == byRank && q.count != -1:
		return errorf("syntax error, LIMIT is only supported in combination with either BYSCORE or BYLEX")
	case q.by == byLex && q.withScores:
		return errorf("syntax error, WITHSCORES not supported in combination with BYLEX")
	}
	return nil
}

// find reads the arguments "key from to [option ...]".
func (q *rangeQuery) find(s *Session, args [][]byte) (e store.Entry, start, stop int, err error) {
	if err := q.parseOptions(args[3:]); err != nil {
		return e, 0, 0, err
	}
	low, high := args[1], args[2]
	if q.reverse && q.by != byRank {
		low, high = high, low
	}
	e, start, stop, err = s.findRange(q.by, args[0], low, high)
	switch {
	case err != nil || q.by != byRank && q.offset < 0:
		return e, 0, 0, err
	case q.by == byRank && q.reverse:
		return e, e.Len() - stop, e.Len() - start, nil
	case q.by == byRank:
		return e, start, stop, nil
	}
	skipped := atMost(q.offset, stop-start)
	n := stop - start - skipped
	if q.count >= 0 {
		n = atMost(q.count, n)
	}
	if q.reverse {
		return e, stop - skipped - n, stop - skipped, nil
	}
	return e, start + skipped, start + skipped + n, nil
}

// run is the handler of a form of ZRANGE.
func (q rangeQuery) run(s *Session, args [][]byte) error {
	e, start, stop, err := q.find(s, args[1:])
	if err != nil {
		return err
	}
	s.pairsHeader(stop-start, q.withScores)
	for member, score := range e.SortedSet().Range(start, stop, q.reverse) {
		s.replyScored(member, score, q.withScores)
	}
	return nil
}

func zrangestore(s *Session, args [][]byte) error {
	q := rangeQuery{flexible: true, stores: true}
	e, start, stop, err := q.find(s, args[2:])
	if err != nil {
		return err
	}
	result := make([]scored, 0, stop-start)
	for member, score := range e.SortedSet().Range(start, stop, false) {
		result = append(result, scored{member, score})
	}
	return s.storeScored(args[1], result)
}
