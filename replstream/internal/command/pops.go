package command

import (
	"bytes"
	"time"

	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/replstream/internal/store"
)

// pops describes how lists or sorted sets are popped from either end.
type pops struct {
	t        store.Type
	class    eventClass
	keywords [2]string // by end
	commands [2]string // by end: what reaches replicas
	events   [2]string // by end
}

var (
	listPops = &pops{store.TypeList, listEvent, [2]string{"left", "right"}, [2]string{"LPOP", "RPOP"}, [2]string{"lpop", "rpop"}}
	zsetPops = &pops{store.TypeSortedSet, zsetEvent, [2]string{"min", "max"}, [2]string{"ZPOPMIN", "ZPOPMAX"}, [2]string{"zpopmin", "zpopmax"}}
)

func (p *pops) parseEnd(arg []byte) (end, error) {
	for at, keyword := range p.keywords {
		if is(arg, keyword) {
			return end(at), nil
		}
	}
	return 0, errSyntax
}

// take pops n elements, which is no more than there are, and writes them one
// after another. With nested set, a member and its score form an array.
func (p *pops) take(s *Session, e *store.Entry, at end, n int, nested bool) {
	if n == 0 {
		return
	}
	start, stop := at.span(n, e.Len())
	if p.t == store.TypeList {
		for element := range e.List().Range(start, stop, at == tail) {
			s.Bulk(element)
		}
		e.List().RemoveRange(start, stop)
	} else {
		for member, score := range e.SortedSet().Range(start, stop, at == tail) {
			if nested {
				s.Array(2)
			}
			s.Bulk(member)
			s.Double(score)
		}
		e.SortedSet().RemoveRange(start, stop)
	}
	s.modified(e, p.class, p.events[at], n)
	if n == 1 {
		s.propagate(p.commands[at], e.Key())
	} else {
		s.propagate(p.commands[at], e.Key(), s.digits(int64(n)))
	}
}

// first returns the first of the keys that exists, if any does.
func (p *pops) first(s *Session, keys [][]byte) (e store.Entry, err error) {
	for _, key := range keys {
		if e, err = s.typed(key, p.t); err != nil || e.Exists() {
			break
		}
	}
	return e, err
}

// blocking is BLPOP, BRPOP, BZPOPMIN and BZPOPMAX.
func (p *pops) blocking(at end) Handler {
	replyItems := 2
	if p.t == store.TypeSortedSet {
		replyItems++
	}
	return func(s *Session, args [][]byte) error {
		keys := args[1 : len(args)-1]
		timeout, err := parseTimeout(args[len(args)-1])
		if err != nil {
			return err
		}
		e, err := p.first(s, keys)
		if err != nil {
			return err
		}
		if !e.Exists() {
			return s.block(args, keys, p.t, timeout)
		}
		s.Array(replyItems)
		s.Bulk(e.Key())
		p.take(s, &e, at, 1, false)
		return nil
	}
}

// fromAny is LMPOP, BLMPOP, ZMPOP and BZMPOP.
func (p *pops) fromAny(s *Session, args [][]byte) error {
	rest, mayWait := args[1:], s.running.flags&waits != 0
	if mayWait {
		rest = args[2:]
	}
	keys, at, count, err := p.parseFromAny(rest)
	var timeout time.Duration
	if err == nil && mayWait {
		timeout, err = parseTimeout(args[1])
	}
	if err != nil {
		return err
	}
	switch e, err := p.first(s, keys); {
	case err != nil:
		return err
	case e.Exists():
		n := atMost(count, e.Len())
		s.Array(2)
		s.Bulk(e.Key())
		s.Array(n)
		p.take(s, &e, at, n, true)
	case mayWait:
		return s.block(args, keys, p.t, timeout)
	default:
		s.NullArray()
	}
	return nil
}

func (p *pops) parseFromAny(rest options) (keys [][]byte, at end, count int64, err error) {
	numKeys, err := parseAtLeast(rest.next(), 1, errNumKeys)
	if err != nil {
		return nil, 0, 0, err
	}
	if numKeys >= int64(len(rest)) {
		return nil, 0, 0, errSyntax
	}
	keys, rest, count = rest[:numKeys], rest[numKeys:], 1
	if at, err = p.parseEnd(rest.next()); err == nil && rest.with("count", 1) {
		count, err = parseAtLeast(rest.next(), 1, resp.ReplyError("ERR count should be greater than 0"))
	}
	if err == nil && rest.more() {
		err = errSyntax
	}
	return keys, at, count, err
}

// parseCounted reads the arguments "key [count]".
func (p *pops) parseCounted(s *Session, args [][]byte) (e store.Entry, n int, err error) {
	count := int64(1)
	if len(args) == 3 {
		if count, err = parseAtLeast(args[2], 0, errNegative); err != nil {
			return e, 0, err
		}
	}
	if e, err = s.typed(args[1], p.t); err == nil {
		n = atMost(count, e.Len())
	}
	return e, n, err
}

func popList(at end) Handler {
	return func(s *Session, args [][]byte) error {
		if len(args) > 3 {
			return s.errArity()
		}
		e, n, err := listPops.parseCounted(s, args)
		switch counted := len(args) == 3; {
		case err != nil:
			return err
		case counted && e.Exists():
			s.Array(n)
		case counted:
			s.NullArray()
		case !e.Exists():
			s.Null()
		}
		listPops.take(s, &e, at, n, false)
		return nil
	}
}

func popSortedSet(at end) Handler {
	return func(s *Session, args [][]byte) error {
		if len(args) > 3 {
			return errSyntax
		}
		e, n, err := zsetPops.parseCounted(s, args)
		if err != nil {
			return err
		}
		nested := s.RESP3 && len(args) == 3
		if nested {
			s.Array(n)
		} else {
			s.Array(2 * n)
		}
		zsetPops.take(s, &e, at, n, nested)
		return nil
	}
}

func lmove(s *Session, args [][]byte) error {
	from, err := listPops.parseEnd(args[3])
	if err != nil {
		return err
	}
	to, err := listPops.parseEnd(args[4])
	if err != nil {
		return err
	}
	return s.moveElement(args, from, to, "LMOVE", 5)
}

func rpoplpush(s *Session, args [][]byte) error {
	return s.moveElement(args, tail, head, "RPOPLPUSH", 3)
}

// moveElement runs the command plain, of the given arity, or its blocking
// form, which has a timeout at the end.
func (s *Session) moveElement(args [][]byte, from, to end, plain string, arity int) (err error) {
	var timeout time.Duration
	mayWait := len(args) > arity
	if mayWait {
		if timeout, err = parseTimeout(args[arity]); err != nil {
			return err
		}
	}
	source, err := s.typed(args[1], store.TypeList)
	switch {
	case err != nil:
		return err
	case !source.Exists() && mayWait && !s.Atomic():
		return s.block(args, args[1:2], store.TypeList, timeout)
	case !source.Exists():
		s.Null()
		return nil
	}
	target, err := s.typed(args[2], store.TypeList)
	if err != nil {
		return err
	}
	start, stop := from.span(1, source.Len())
	element := s.keep(source.List().At(start))
	source.List().RemoveRange(start, stop)
	if bytes.Equal(args[1], args[2]) {
		target = source
	}
	pushAt(target.List(), to, element)
	s.modified(&target, listEvent, pushEvents[to], 0)
	s.modified(&source, listEvent, listPops.events[from], 1)
	s.propagate(plain, args[1:arity]...)
	s.Bulk(element)
	return nil
}
