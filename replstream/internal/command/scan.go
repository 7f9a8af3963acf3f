package command

import (
	"math"
	"slices"
	"strconv"

	"github.com/picket-ha/picket/internal/glob"
	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/replstream/internal/store"
)

type scanOptions struct {
	count    int
	pattern  []byte
	typeName []byte
	byType   bool
}

func parseCursor(arg []byte) (uint64, error) {
	if n, ok := resp.ParseInt(arg); ok || len(arg) == 0 {
		return uint64(n), nil
	}
	cursor, err := strconv.ParseUint(string(arg), 10, 64)
	if err != nil {
		return 0, errorf("invalid cursor")
	}
	return cursor, nil
}

func parseScanOptions(rest options, overKeys bool) (scanOptions, error) {
	o := scanOptions{count: 10, pattern: []byte("*")}
	for rest.more() {
		switch {
		case rest.with("match", 1):
			o.pattern = rest.next()
		case overKeys && rest.with("type", 1):
			o.typeName, o.byType = rest.next(), true
		case rest.with("count", 1):
			count, err := parseInt(rest.next())
			if err != nil {
				return o, err
			}
			if o.count = atMost(count, math.MaxInt32); count < 1 {
				return o, errSyntax
			}
		default:
			return o, errSyntax
		}
	}
	return o, nil
}

// insertCursor starts, at mark, an array of the given number of parts: first a
// cursor, then an array of the items that were written since.
func (s *Session) insertCursor(mark, parts int, cursor []byte, items int) {
	var front resp.Writer
	front.Array(parts)
	front.Bulk(cursor)
	front.Array(items)
	s.Buf = slices.Insert(s.Buf, mark, front.Buf...)
}

func (s *Session) finishScan(mark int, cursor uint64, items int) error {
	s.insertCursor(mark, 2, s.digits(int64(cursor)), items)
	return nil
}

func scan(s *Session, args [][]byte) error {
	cursor, err := parseCursor(args[1])
	if err != nil {
		return err
	}
	o, err := parseScanOptions(args[2:], true)
	if err != nil {
		return err
	}
	mark, items := s.Len(), 0
	cursor = s.database().Scan(cursor, o.count, func(e store.Entry) {
		if !e.Expired(s.nowMs()) && (!o.byType || is(o.typeName, e.Type().String())) && glob.Match(o.pattern, e.Key()) {
			s.Bulk(e.Key())
			items++
		}
	})
	return s.finishScan(mark, cursor, items)
}

// scanCollection is HSCAN, SSCAN and ZSCAN.
func scanCollection(t store.Type) Handler {
	return func(s *Session, args [][]byte) error {
		cursor, err := parseCursor(args[2])
		if err != nil {
			return err
		}
		e, err := s.typed(args[1], t)
		if err != nil {
			return err
		}
		o, err := parseScanOptions(args[3:], false)
		if err != nil && e.Exists() {
			return err
		}
		mark, items := s.Len(), 0
		cursor = e.Pairs().Scan(cursor, o.count, func(field, value []byte) {
			if !glob.Match(o.pattern, field) {
				return
			}
			s.Bulk(field)
			items++
			if t == store.TypeSortedSet {
				var digits [32]byte
				value = resp.AppendDouble(digits[:0], store.DecodeScore(value))
			}
			if t != store.TypeSet {
				s.Bulk(value)
				items++
			}
		})
		return s.finishScan(mark, cursor, items)
	}
}
