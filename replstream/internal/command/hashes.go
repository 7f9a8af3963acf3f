package command

import (
	"github.com/picket-ha/picket/internal/acl"
	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/replstream/internal/store"
)

var hashCommands = family{"hash", acl.Hash, []spec{
	{"hset", -4, grows | fast, keyW, hset, "key field value [field value ...]", "Sets fields of a hash."},
	{"hmset", -4, grows | fast, keyW, hmset, "key field value [field value ...]", "The old form of HSET."},
	{"hsetnx", 4, grows | fast, keyW, hsetnx, "key field value", "Sets a field unless it exists."},
	{"hget", 3, reads | fast, keyR, reading(store.TypeHash, hget), "key field", "Returns a field's value."},
	{"hmget", -3, reads | fast, keyR, reading(store.TypeHash, forEachArgument(hget)), "key field [field ...]", "Returns the values of several fields."},
	{"hexists", 3, reads | fast, keyM, reading(store.TypeHash, hasMember), "key field", "Tells whether a field exists."},
	{"hstrlen", 3, reads | fast, keyM, reading(store.TypeHash, hstrlen), "key field", "Returns the length of a field's value."},
	{"hlen", 2, reads | fast, keyM, lengthOf(store.TypeHash), "key", "Counts the fields."},
	{"hgetall", 2, reads, keyR, reading(store.TypeHash, hgetall), "key", "Returns all fields and values."},
	{"hkeys", 2, reads, keyR, reading(store.TypeHash, hkeys), "key", "Returns all fields."},
	{"hvals", 2, reads, keyR, reading(store.TypeHash, hvals), "key", "Returns all values."},
	{"hdel", -3, writes | fast, keyW, removeMembers(store.TypeHash, hashEvent, "hdel"), "key field [field ...]", "Deletes fields."},
	{"hincrby", 4, grows | fast, keyRW, hincrby, "key field amount", "Adds to an integer field."},
	{"hincrbyfloat", 4, grows | fast, keyRW, hincrbyfloat, "key field amount", "Adds to a decimal field."},
	{"hrandfield", -2, reads, keyR, randomMembers(store.TypeHash, "withvalues"), "key [count [WITHVALUES]]", "Returns fields at random."},
	{"hscan", -3, reads, keyR, scanCollection(store.TypeHash), "key cursor [MATCH pattern] [COUNT n]", "Walks the fields in steps."},
}}

func (s *Session) setFields(args [][]byte) (added int, err error) {
	if len(args)%2 != 0 {
		return 0, s.errArity()
	}
	e, err := s.typed(args[1], store.TypeHash)
	if err != nil {
		return 0, err
	}
	for i := 2; i < len(args); i += 2 {
		if e.SetField(args[i], args[i+1]) {
			added++
		}
	}
	s.modified(&e, hashEvent, "hset", len(args)/2-1)
	return added, nil
}

func hset(s *Session, args [][]byte) error {
	added, err := s.setFields(args)
	if err != nil {
		return err
	}
	return s.count(added)
}

func hmset(s *Session, args [][]byte) error {
	_, err := s.setFields(args)
	if err == nil {
		s.OK()
	}
	return err
}

func hsetnx(s *Session, args [][]byte) error {
	if e := s.lookup(args[1]); e.Type() == store.TypeHash && e.Pairs().Has(args[2]) {
		return s.count(0)
	}
	return hset(s, args)
}

func hget(s *Session, e store.Entry, args [][]byte) {
	if value, ok := e.Pairs().Get(args[0]); ok {
		s.Bulk(value)
	} else {
		s.Null()
	}
}

func hstrlen(s *Session, e store.Entry, args [][]byte) {
	value, _ := e.Pairs().Get(args[0])
	s.Int(int64(len(value)))
}

func hgetall(s *Session, e store.Entry, _ [][]byte) {
	s.Map(e.Len())
	for field, value := range e.Pairs().All() {
		s.Bulk(field)
		s.Bulk(value)
	}
}

func hkeys(s *Session, e store.Entry, _ [][]byte) {
	s.Array(e.Len())
	for field := range e.Pairs().All() {
		s.Bulk(field)
	}
}

func hvals(s *Session, e store.Entry, _ [][]byte) {
	s.Array(e.Len())
	for _, value := range e.Pairs().All() {
		s.Bulk(value)
	}
}

func hincrby(s *Session, args [][]byte) error {
	amount, err := parseInt(args[3])
	if err != nil {
		return err
	}
	e, err := s.typed(args[1], store.TypeHash)
	if err != nil {
		return err
	}
	value, exists := e.Pairs().Get(args[2])
	n, ok := resp.ParseInt(value)
	if exists && !ok {
		return errorf("hash value is not an integer")
	}
	if n, err = addInts(n, amount); err != nil {
		return err
	}
	e.SetField(args[2], s.digits(n))
	s.modified(&e, hashEvent, "hincrby", 1)
	s.Int(n)
	return nil
}

func hincrbyfloat(s *Session, args [][]byte) error {
	amount, ok := parseExtended(args[3])
	if !ok {
		return errNotFloat
	}
	if amount.IsInf() {
		return errorf("value is NaN or Infinity")
	}
	e, err := s.typed(args[1], store.TypeHash)
	if err != nil {
		return err
	}
	value, exists := e.Pairs().Get(args[2])
	if !exists {
		value = []byte("0")
	}
	n, ok := parseExtended(value)
	if !ok {
		return errorf("hash value is not a float")
	}
	sum, err := addExtended(n, amount)
	if err != nil {
		return err
	}
	e.SetField(args[2], sum)
	s.modified(&e, hashEvent, "hincrbyfloat", 1)
	s.propagate("HSET", args[1], args[2], sum)
	s.Bulk(sum)
	return nil
}
