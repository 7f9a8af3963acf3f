package command

import (
	"bytes"
	"math"

	"github.com/picket-ha/picket/internal/acl"
	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/replstream/internal/store"
)

var listCommands = family{"list", acl.List, []spec{
	{"lpush", -3, grows | fast, keyW, push(head, true), "key element [element ...]", "Adds elements at the head of a list."},
	{"rpush", -3, grows | fast, keyW, push(tail, true), "key element [element ...]", "Adds elements at the tail of a list."},
	{"lpushx", -3, grows | fast, keyW, push(head, false), "key element [element ...]", "LPUSH, if the list exists."},
	{"rpushx", -3, grows | fast, keyW, push(tail, false), "key element [element ...]", "RPUSH, if the list exists."},
	{"lpop", -2, writes | fast, keyRW, popList(head), "key [count]", "Removes and returns elements from the head."},
	{"rpop", -2, writes | fast, keyRW, popList(tail), "key [count]", "Removes and returns elements from the tail."},
	{"blpop", -3, writes | waits, keysThenTimeout, listPops.blocking(head), "key [key ...] seconds", "LPOP from the first list that has an element, waiting for one."},
	{"brpop", -3, writes | waits, keysThenTimeout, listPops.blocking(tail), "key [key ...] seconds", "RPOP from the first list that has an element, waiting for one."},
	{"lmpop", -4, writes, countedKeys(1, readWrite), listPops.fromAny, "numkeys key [key ...] LEFT|RIGHT [COUNT n]", "Pops from the first list that has elements."},
	{"blmpop", -5, writes | waits, countedKeys(2, readWrite), listPops.fromAny, "seconds numkeys key [key ...] LEFT|RIGHT [COUNT n]", "LMPOP, waiting for an element."},
	{"lmove", 5, grows, moveKeys, lmove, "source destination LEFT|RIGHT LEFT|RIGHT", "Moves an element from an end of one list to an end of another."},
	{"blmove", 6, grows | waits, moveKeys, lmove, "source destination LEFT|RIGHT LEFT|RIGHT seconds", "LMOVE, waiting for an element."},
	{"rpoplpush", 3, grows, moveKeys, rpoplpush, "source destination", "LMOVE from the tail to the head."},
	{"brpoplpush", 4, grows | waits, moveKeys, rpoplpush, "source destination seconds", "RPOPLPUSH, waiting for an element."},
	{"llen", 2, reads | fast, keyM, lengthOf(store.TypeList), "key", "Counts the elements."},
	{"lindex", 3, reads, keyR, lindex, "key index", "Returns the element at an index."},
	{"lrange", 4, reads, keyR, lrange, "key first last", "Returns a range of elements."},
	{"lpos", -3, reads, keyR, lpos, "key element [RANK n] [COUNT n] [MAXLEN n]", "Finds an element's indexes."},
	{"lset", 4, grows, keyW, lset, "key index element", "Replaces the element at an index."},
	{"linsert", 5, grows, keyW, linsert, "key BEFORE|AFTER pivot element", "Adds an element next to another."},
	{"lrem", 4, writes, keyW, lrem, "key count element", "Removes elements by value."},
	{"ltrim", 4, writes, keyW, ltrim, "key first last", "Keeps only a range of elements."},
}}

// An end is one of the two ends of a list or sorted set.
type end int

const (
	head end = iota
	tail
)

// span returns the positions of the n elements at this end.
func (at end) span(n, length int) (start, stop int) {
	if at == head {
		return 0, n
	}
	return length - n, length
}

var pushEvents = [...]string{head: "lpush", tail: "rpush"}

func pushAt(list store.List, at end, element []byte) {
	position, _ := at.span(0, list.Len())
	list.Insert(position, element)
}

func push(at end, create bool) Handler {
	return func(s *Session, args [][]byte) error {
		e, err := s.typed(args[1], store.TypeList)
		if err != nil {
			return err
		}
		if e.Exists() || create {
			for _, element := range args[2:] {
				pushAt(e.List(), at, element)
			}
			s.modified(&e, listEvent, pushEvents[at], len(args)-2)
		}
		return s.count(e.Len())
	}
}

// position resolves an index that counts from the tail if it is negative.
func position(arg []byte, length int) (i int, ok bool, err error) {
	index, err := parseInt(arg)
	if index < 0 {
		index += int64(length)
	}
	return int(index), 0 <= index && index < int64(length), err
}

func lindex(s *Session, args [][]byte) error {
	e, err := s.typed(args[1], store.TypeList)
	if err != nil {
		return err
	}
	switch i, ok, err := position(args[2], e.Len()); {
	case err != nil && e.Exists():
		return err
	case ok:
		s.Bulk(e.List().At(i))
	default:
		s.Null()
	}
	return nil
}

func lset(s *Session, args [][]byte) error {
	e, err := s.existing(args[1], store.TypeList)
	if err != nil {
		return err
	}
	i, ok, err := position(args[2], e.Len())
	if err != nil {
		return err
	}
	if !ok {
		return errorf("index out of range")
	}
	e.List().Replace(i, args[3])
	s.modified(&e, listEvent, "lset", 1)
	s.OK()
	return nil
}

// listSpan reads the arguments "key first last".
func (s *Session) listSpan(args [][]byte) (e store.Entry, start, stop int, err error) {
	first, last, err := parseIntPair(args[2], args[3])
	if err != nil {
		return e, 0, 0, err
	}
	if e, err = s.typed(args[1], store.TypeList); err == nil {
		start, stop = span(first, last, e.Len())
	}
	return e, start, stop, err
}

func lrange(s *Session, args [][]byte) error {
	e, start, stop, err := s.listSpan(args)
	if err != nil {
		return err
	}
	s.Array(stop - start)
	for element := range e.List().Range(start, stop, false) {
		s.Bulk(element)
	}
	return nil
}

func ltrim(s *Session, args [][]byte) error {
	e, start, stop, err := s.listSpan(args)
	if err != nil {
		return err
	}
	if length := e.Len(); length > 0 {
		e.List().RemoveRange(stop, length)
		e.List().RemoveRange(0, start)
		s.modified(&e, listEvent, "ltrim", length-e.Len())
	}
	s.OK()
	return nil
}

// findElement visits the positions of an element, looking at no more than
// within elements from one end, until visit returns false.
func findElement(list store.List, element []byte, from end, within int, visit func(position int) bool) {
	start, stop := from.span(within, list.Len())
	at, step := start, 1
	if from == tail {
		at, step = stop-1, -1
	}
	for other := range list.Range(start, stop, from == tail) {
		if bytes.Equal(other, element) && !visit(at) {
			return
		}
		at += step
	}
}

func linsert(s *Session, args [][]byte) error {
	after := is(args[2], "after")
	if !after && !is(args[2], "before") {
		return errSyntax
	}
	e, err := s.typed(args[1], store.TypeList)
	if err != nil {
		return err
	}
	if !e.Exists() {
		return s.count(0)
	}
	pivot := -1
	findElement(e.List(), args[3], head, e.Len(), func(at int) bool {
		pivot = at
		return false
	})
	if pivot < 0 {
		return s.count(-1)
	}
	if after {
		pivot++
	}
	e.List().Insert(pivot, args[4])
	s.modified(&e, listEvent, "linsert", 1)
	return s.count(e.Len())
}

func lrem(s *Session, args [][]byte) error {
	count, err := parseInt(args[2])
	if err != nil {
		return err
	}
	e, err := s.typed(args[1], store.TypeList)
	if err != nil {
		return err
	}
	from := head
	if count < 0 {
		from, count = tail, -count
	}
	var found []int
	findElement(e.List(), args[3], from, e.Len(), func(at int) bool {
		found = append(found, at)
		return int64(len(found)) != count
	})
	for removed, at := range found {
		if from == head {
			at -= removed
		}
		e.List().RemoveRange(at, at+1)
	}
	if len(found) > 0 {
		s.modified(&e, listEvent, "lrem", len(found))
	}
	return s.count(len(found))
}

type lposOptions struct {
	rank, count, within int64
	counted             bool
}

func parseLposOptions(rest options) (o lposOptions, err error) {
	o = lposOptions{rank: 1, count: 1}
	for rest.more() && err == nil {
		switch {
		case rest.with("rank", 1):
			if o.rank, err = parseBetween(rest.next(), -math.MaxInt64, math.MaxInt64); err == nil && o.rank == 0 {
				err = errorf("RANK can't be zero: use 1 to start from the first match, 2 from the second ... or use negative to start from the end of the list")
			}
		case rest.with("count", 1):
			o.counted = true
			o.count, err = parseAtLeast(rest.next(), 0, resp.ReplyError("ERR COUNT can't be negative"))
		case rest.with("maxlen", 1):
			o.within, err = parseAtLeast(rest.next(), 0, resp.ReplyError("ERR MAXLEN can't be negative"))
		default:
			err = errSyntax
		}
	}
	if o.within == 0 {
		o.within = math.MaxInt64
	}
	return o, err
}

func lpos(s *Session, args [][]byte) error {
	o, err := parseLposOptions(args[3:])
	if err != nil {
		return err
	}
	e, err := s.typed(args[1], store.TypeList)
	if err != nil {
		return err
	}
	from := head
	if o.rank < 0 {
		from, o.rank = tail, -o.rank
	}
	mark, found := s.Len(), 0
	findElement(e.List(), args[2], from, atMost(o.within, e.Len()), func(at int) bool {
		if o.rank--; o.rank > 0 {
			return true
		}
		s.Int(int64(at))
		found++
		return int64(found) != o.count
	})
	if o.counted {
		s.InsertHeader(mark, resp.KindArray, found)
	} else if found == 0 {
		s.Null()
	}
	return nil
}
