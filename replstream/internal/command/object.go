package command

import (
	"math"

	"github.com/picket-ha/picket/internal/acl"
	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/replstream/internal/store"
)

var objectCommands = family{"generic", acl.Keyspace, []spec{
	{"object", -2, 0, noKeys, nil, "", "Describes how a key is kept."},
	{"object|encoding", 3, reads, secondKeyM, inspect(objectEncoding), "key", "Names the Redis encoding that is closest to the key's."},
	{"object|refcount", 3, reads, secondKeyM, inspect(objectRefcount), "key", "Returns 1: values are never shared."},
	{"object|idletime", 3, reads, secondKeyM, inspect(objectIdleTime), "key", "Returns the seconds since the key was used."},
	{"object|freq", 3, reads, secondKeyM, inspect(objectFrequency), "key", "Returns the key's logarithmic count of uses."},
}}

// inspect looks at the key of a subcommand without counting that as a use.
func inspect(describe func(s *Session, e store.Entry) error) Handler {
	return func(s *Session, args [][]byte) error {
		if e := s.peek(args[2]); e.Exists() {
			return describe(s, e)
		}
		s.Null()
		return nil
	}
}

func objectEncoding(s *Session, e store.Entry) error {
	s.BulkString(encodingOf(&e))
	return nil
}

func encodingOf(e *store.Entry) string {
	const maxEmbeddedBytes = 44
	switch t := e.Type(); {
	case t == store.TypeString && isInteger(e.Bytes()):
		return "int"
	case t == store.TypeString:
		return either(e.Len() <= maxEmbeddedBytes, "embstr", "raw")
	case t == store.TypeList:
		return "quicklist"
	case t == store.TypeStream:
		return "stream"
	case !e.Packed():
		return either(t == store.TypeSortedSet, "skiplist", "hashtable")
	case t != store.TypeSet:
		return "listpack"
	}
	for member := range e.Pairs().All() {
		if !isInteger(member) {
			return "hashtable"
		}
	}
	return "intset"
}

func isInteger(text []byte) bool {
	_, ok := resp.ParseInt(text)
	return ok
}

func objectRefcount(s *Session, _ store.Entry) error { return s.count(1) }

const policySwitchNote = "Please note that when switching between policies at runtime LRU and LFU data will take some time to adjust."

func objectIdleTime(s *Session, e store.Entry) error {
	if s.engine.countsUses {
		return errorf("An LFU maxmemory policy is selected, idle time not tracked. %s", policySwitchNote)
	}
	return s.count(int(s.engine.idleSeconds(&e)))
}

func objectFrequency(s *Session, e store.Entry) error {
	if !s.engine.countsUses {
		return errorf("An LFU maxmemory policy is not selected, access frequency not tracked. %s", policySwitchNote)
	}
	return s.count(int(s.engine.frequency(&e)))
}

func memoryUsage(s *Session, args [][]byte) (err error) {
	samples := int64(5)
	for rest := options(args[3:]); rest.more(); {
		if !rest.with("samples", 1) {
			return errSyntax
		}
		if samples, err = parseInt(rest.next()); err != nil {
			return err
		}
		if samples < 0 {
			return errSyntax
		}
	}
	return inspect(func(s *Session, e store.Entry) error {
		return s.count(e.MemoryUsage(either(samples == 0, math.MaxInt, int(samples))))
	})(s, args)
}
