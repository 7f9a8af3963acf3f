package command

import (
	"math"
	"slices"

	"github.com/picket-ha/picket/internal/acl"
	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/replstream/internal/store"
)

var stringCommands = family{"string", acl.String, []spec{
	{"get", 2, reads | fast, keyR, get, "key", "Returns a string."},
	{"set", -3, grows, keyOfSet, set, "key value [NX|XX] [GET] [EX s|PX ms|EXAT s|PXAT ms|KEEPTTL]", "Stores a string, replacing any value."},
	{"setnx", 3, grows | fast, keyW, msetnx, "key value", "Stores a string unless the key exists."},
	{"setex", 4, grows, keyW, setWithLifetime(inSeconds), "key seconds value", "Stores a string that expires."},
	{"psetex", 4, grows, keyW, setWithLifetime(inMilliseconds), "key milliseconds value", "Stores a string that expires."},
	{"getset", 3, grows | fast, keyRW, getset, "key value", "Stores a string and returns the one it replaced."},
	{"getdel", 2, writes | fast, keyRW, getdel, "key", "Returns a string and deletes it."},
	{"getex", -2, writes | fast, keyRW, getex, "key [EX s|PX ms|EXAT s|PXAT ms|PERSIST]", "Returns a string and changes when it expires."},
	{"mget", -2, reads | fast, keysR, mget, "key [key ...]", "Returns several strings."},
	{"mset", -3, grows, pairsW, mset, "key value [key value ...]", "Stores several strings."},
	{"msetnx", -3, grows, pairsW, msetnx, "key value [key value ...]", "Stores several strings unless any key exists."},
	{"strlen", 2, reads | fast, keyM, lengthOf(store.TypeString), "key", "Returns a string's length."},
	{"append", 3, grows | fast, keyW, appendString, "key value", "Extends a string."},
	{"getrange", 4, reads, keyR, getrange, "key first last", "Returns part of a string."},
	{"substr", 4, reads, keyR, getrange, "key first last", "The old name of GETRANGE."},
	{"setrange", 4, grows, keyW, setrange, "key offset value", "Overwrites part of a string."},
	{"incr", 2, grows | fast, keyRW, incrementBy(1), "key", "Adds one to an integer."},
	{"decr", 2, grows | fast, keyRW, incrementBy(-1), "key", "Subtracts one from an integer."},
	{"incrby", 3, grows | fast, keyRW, incrementBy(1), "key amount", "Adds to an integer."},
	{"decrby", 3, grows | fast, keyRW, incrementBy(-1), "key amount", "Subtracts from an integer."},
	{"incrbyfloat", 3, grows | fast, keyRW, incrbyfloat, "key amount", "Adds to a decimal number."},
	{"lcs", -3, reads, twoKeysR, lcs, "key1 key2 [LEN] [IDX] [MINMATCHLEN n] [WITHMATCHLEN]", "Finds the longest common subsequence of two strings."},
}}

func get(s *Session, args [][]byte) error {
	e := s.lookup(args[1])
	return s.replyString(&e)
}

func (s *Session) replyString(e *store.Entry) error {
	switch e.Type() {
	case store.TypeString:
		s.Bulk(e.Bytes())
	case store.TypeNone:
		s.Null()
	default:
		return errWrongType
	}
	return nil
}

// setOptions are those of SET and GETEX.
type setOptions struct {
	ifMissing, ifExists, get bool
	keepDeadline, persist    bool
	expiry                   []byte
	unit                     expiryUnit
}

func parseSetOptions(rest options, isSet bool) (o setOptions, err error) {
	for rest.more() {
		hasExpiry := o.unit != expiryUnit{}
		switch {
		case isSet && !o.ifExists && rest.flag("nx"):
			o.ifMissing = true
		case isSet && !o.ifMissing && rest.flag("xx"):
			o.ifExists = true
		case isSet && rest.flag("get"):
			o.get = true
		case isSet && !hasExpiry && rest.flag("keepttl"):
			o.keepDeadline = true
		case !isSet && !hasExpiry && rest.flag("persist"):
			o.persist = true
		default:
			unit, ok := takeExpiryUnit(&rest)
			if !ok || o.keepDeadline || o.persist || hasExpiry && unit != o.unit {
				return o, errSyntax
			}
			o.unit, o.expiry = unit, rest.next()
		}
	}
	return o, nil
}

func takeExpiryUnit(rest *options) (unit expiryUnit, ok bool) {
	switch {
	case rest.with("ex", 1):
		return inSeconds, true
	case rest.with("px", 1):
		return inMilliseconds, true
	case rest.with("exat", 1):
		return atSecond, true
	case rest.with("pxat", 1):
		return atMillisecond, true
	}
	return unit, false
}

func (o *setOptions) deadline(s *Session) (int64, error) {
	if o.unit == (expiryUnit{}) {
		return store.NoDeadline, nil
	}
	return s.parseDeadline(o.expiry, o.unit, 1)
}

func set(s *Session, args [][]byte) error {
	o, err := parseSetOptions(args[3:], true)
	if err != nil {
		return err
	}
	return s.setString(args[1], args[2], &o)
}

func setWithLifetime(unit expiryUnit) Handler {
	return func(s *Session, args [][]byte) error {
		return s.setString(args[1], args[3], &setOptions{unit: unit, expiry: args[2]})
	}
}

func getset(s *Session, args [][]byte) error {
	return s.setString(args[1], args[2], &setOptions{get: true})
}

func (s *Session) setString(key, value []byte, o *setOptions) error {
	deadline, err := o.deadline(s)
	if err != nil {
		return err
	}
	e := s.lookup(key)
	refused := o.ifMissing && e.Exists() || o.ifExists && !e.Exists()
	switch {
	case o.get:
		err = s.replyString(&e)
	case refused:
		s.Null()
	default:
		s.OK()
	}
	if refused || err != nil {
		return err
	}

	e.SetString(value)
	if !o.keepDeadline {
		e.SetDeadline(deadline)
	}
	s.modified(&e, stringEvent, "set", 1)
	switch {
	case deadline != store.NoDeadline:
		s.notify(genericEvent, "expire", key)
		s.propagate("SET", key, value, []byte("PXAT"), s.digits(deadline))
	case o.keepDeadline:
		s.propagate("SET", key, value, []byte("KEEPTTL"))
	default:
		s.propagate("SET", key, value)
	}
	return nil
}

func getdel(s *Session, args [][]byte) error {
	e := s.lookup(args[1])
	if err := s.replyString(&e); err != nil || !e.Exists() {
		return err
	}
	s.delete(&e)
	s.propagate("DEL", args[1])
	return nil
}

func getex(s *Session, args [][]byte) error {
	o, err := parseSetOptions(args[2:], false)
	if err != nil {
		return err
	}
	e := s.lookup(args[1])
	if e.Type() != store.TypeString {
		return s.replyString(&e)
	}
	deadline, err := o.deadline(s)
	if err != nil {
		return err
	}
	s.Bulk(e.Bytes())
	if o.persist {
		s.persist(&e)
	} else if deadline != store.NoDeadline {
		s.expireAt(&e, deadline)
	}
	return nil
}

func mget(s *Session, args [][]byte) error {
	s.Array(len(args) - 1)
	for group := range slices.Chunk(args[1:], store.PrefetchKeys) {
		s.database().Prefetch(group)
		for _, key := range group {
			if e := s.lookup(key); s.replyString(&e) != nil {
				s.Null()
			}
		}
	}
	return nil
}

func mset(s *Session, args [][]byte) error {
	if len(args)%2 == 0 {
		return s.errArity()
	}
	s.setStrings(args[1:])
	s.OK()
	return nil
}

func msetnx(s *Session, args [][]byte) error {
	if len(args)%2 == 0 {
		return s.errArity()
	}
	for i := 1; i < len(args); i += 2 {
		if e := s.lookup(args[i]); e.Exists() {
			return s.count(0)
		}
	}
	s.setStrings(args[1:])
	return s.count(1)
}

func (s *Session) setStrings(pairs [][]byte) {
	for i := 0; i < len(pairs); i += 2 {
		e := s.lookup(pairs[i])
		e.SetString(pairs[i+1])
		e.SetDeadline(store.NoDeadline)
		s.modified(&e, stringEvent, "set", 1)
	}
}

func appendString(s *Session, args [][]byte) error {
	e, err := s.typed(args[1], store.TypeString)
	if err != nil {
		return err
	}
	return s.overwrite(&e, int64(e.Len()), args[2], "append")
}

func setrange(s *Session, args [][]byte) error {
	offset, err := parseInt(args[2])
	if err != nil {
		return err
	}
	if offset < 0 {
		return errorf("offset is out of range")
	}
	e, err := s.typed(args[1], store.TypeString)
	if err != nil {
		return err
	}
	if len(args[3]) == 0 {
		return s.count(e.Len())
	}
	return s.overwrite(&e, offset, args[3], "setrange")
}

func (s *Session) overwrite(e *store.Entry, offset int64, value []byte, event string) error {
	if offset > s.maxStringBytes()-int64(len(value)) {
		return errTooLong
	}
	copy(e.GrowString(int(offset) + len(value))[offset:], value)
	s.modified(e, stringEvent, event, 1)
	return s.count(e.Len())
}

func getrange(s *Session, args [][]byte) error {
	first, last, err := parseIntPair(args[2], args[3])
	if err != nil {
		return err
	}
	e, err := s.typed(args[1], store.TypeString)
	if err != nil {
		return err
	}
	start, end := stringSpan(first, last, e.Len())
	if last < 0 && first < 0 && first > last {
		end = start
	}
	s.Bulk(e.Bytes()[start:end])
	return nil
}

// stringSpan is span, except that a last index before the string means its first unit.
func stringSpan(first, last int64, length int) (start, end int) {
	return span(first, max(last, -int64(length)), length)
}

func incrementBy(sign int64) Handler {
	return func(s *Session, args [][]byte) (err error) {
		amount := int64(1)
		if len(args) == 3 {
			if amount, err = parseInt(args[2]); err != nil {
				return err
			}
		}
		if sign < 0 && amount == math.MinInt64 {
			return errorf("decrement would overflow")
		}
		e, err := s.typed(args[1], store.TypeString)
		if err != nil {
			return err
		}
		n, ok := resp.ParseInt(e.Bytes())
		if !ok && e.Exists() {
			return errNotInteger
		}
		if n, err = addInts(n, sign*amount); err != nil {
			return err
		}
		e.SetString(s.digits(n))
		s.modified(&e, stringEvent, "incrby", 1)
		s.Int(n)
		return nil
	}
}

func incrbyfloat(s *Session, args [][]byte) error {
	e, err := s.typed(args[1], store.TypeString)
	if err != nil {
		return err
	}
	current := []byte("0")
	if e.Exists() {
		current = e.Bytes()
	}
	n, validValue := parseExtended(current)
	amount, validAmount := parseExtended(args[2])
	if !validValue || !validAmount {
		return errNotFloat
	}
	sum, err := addExtended(n, amount)
	if err != nil {
		return err
	}
	e.SetString(sum)
	s.modified(&e, stringEvent, "incrbyfloat", 1)
	s.propagate("SET", args[1], sum, []byte("KEEPTTL"))
	s.Bulk(sum)
	return nil
}
