package command

import (
	"bytes"
	"math"

	"github.com/picket-ha/picket/internal/acl"
	"github.com/picket-ha/picket/internal/glob"
	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/replstream/internal/store"
)

var keyCommands = family{"generic", acl.Keyspace, []spec{
	{"del", -2, writes, keysW, del, "key [key ...]", "Deletes keys."},
	{"unlink", -2, writes | fast, keysW, del, "key [key ...]", "The same as DEL, which also frees large values in the background."},
	{"exists", -2, reads | fast, keysM, countExisting((*Session).peek), "key [key ...]", "Counts the keys that exist."},
	{"touch", -2, reads | fast, keysM, countExisting((*Session).lookup), "key [key ...]", "Marks keys as just used."},
	{"type", 2, reads | fast, keyM, typeOf, "key", "Returns the type of a key's value."},
	{"rename", 3, writes, moveKeys, rename(true), "key newkey", "Renames a key, replacing any other."},
	{"renamenx", 3, writes | fast, moveKeys, rename(false), "key newkey", "Renames a key unless the new name is taken."},
	{"copy", -3, grows, copyKeys, copyKey, "source destination [DB number] [REPLACE]", "Copies a key."},
	{"move", 3, writes | fast, keyRW, move, "key db", "Moves a key to another database."},
	{"randomkey", 1, reads, noKeys, randomkey, "", "Returns a key at random."},
	{"keys", 2, reads | dangerous, noKeys, keys, "pattern", "Returns all keys that match a pattern."},
	{"scan", -2, reads, noKeys, scan, "cursor [MATCH pattern] [COUNT n] [TYPE type]", "Walks the keys in steps."},
	{"dump", 2, reads, keyR, dump, "key", "Serializes a value."},
	{"restore", -4, grows | dangerous, keyW, restore, "key milliseconds payload [REPLACE] [ABSTTL] [IDLETIME s] [FREQ n]", "Creates a key from what DUMP returned."},
}}

const errSameObject resp.ReplyError = "ERR source and destination objects are the same"

func del(s *Session, args [][]byte) error {
	deleted := 0
	for _, key := range args[1:] {
		if e := s.peek(key); e.Exists() {
			s.delete(&e)
			deleted++
		}
	}
	return s.count(deleted)
}

func countExisting(find func(*Session, []byte) store.Entry) Handler {
	return func(s *Session, args [][]byte) error {
		found := 0
		for _, key := range args[1:] {
			if e := find(s, key); e.Exists() {
				found++
			}
		}
		return s.count(found)
	}
}

func typeOf(s *Session, args [][]byte) error {
	e := s.peek(args[1])
	s.Status(e.Type().String())
	return nil
}

func lengthOf(t store.Type) Handler {
	return func(s *Session, args [][]byte) error {
		e, err := s.typed(args[1], t)
		if err != nil {
			return err
		}
		return s.count(e.Len())
	}
}

func rename(replace bool) Handler {
	return func(s *Session, args [][]byte) error {
		source := s.lookup(args[1])
		if !source.Exists() {
			return errNoSuchKey
		}
		target := s.peek(args[2])
		if target.Exists() && !replace {
			return s.count(0)
		}
		if !bytes.Equal(args[1], args[2]) {
			target.Delete()
			source.MoveTo(&target)
			s.modified(&source, genericEvent, "rename_from", 0)
			s.modified(&target, genericEvent, "rename_to", 1)
		}
		if !replace {
			return s.count(1)
		}
		s.OK()
		return nil
	}
}

// parseDB reads the number of a database, for a use that cluster mode allows only with 0.
func (s *Session) parseDB(arg []byte, use string) (int, error) {
	number, err := parseBetween(arg, math.MinInt32, math.MaxInt32)
	if err == nil && number != 0 {
		err = s.notInCluster(use)
	}
	if err == nil && (number < 0 || int(number) >= s.engine.keyspace.Databases()) {
		err = errDBRange
	}
	return int(number), err
}

// inDB runs f with another database selected.
func (s *Session) inDB(number int, f func()) {
	selected := s.db
	s.db = number
	f()
	s.db = selected
}

func copyKey(s *Session, args [][]byte) (err error) {
	targetDB, replace := s.db, false
	for rest := options(args[3:]); rest.more() && err == nil; {
		switch {
		case rest.flag("replace"):
			replace = true
		case rest.with("db", 1):
			targetDB, err = s.parseDB(rest.next(), "Copying to another database")
		default:
			err = errSyntax
		}
	}
	if err != nil {
		return err
	}
	if targetDB == s.db && bytes.Equal(args[1], args[2]) {
		return errSameObject
	}
	source, copied := s.lookup(args[1]), false
	s.inDB(targetDB, func() {
		target := s.peek(args[2])
		if copied = source.Exists() && (replace || !target.Exists()); copied {
			target.Delete()
			source.CopyTo(&target)
			s.modified(&target, genericEvent, "copy_to", 1)
		}
	})
	return s.flag(copied)
}

func move(s *Session, args [][]byte) error {
	if err := s.notInCluster("MOVE"); err != nil {
		return err
	}
	targetDB, err := s.parseDB(args[2], "MOVE")
	if err != nil {
		return err
	}
	if targetDB == s.db {
		return errSameObject
	}
	source := s.lookup(args[1])
	var target store.Entry
	s.inDB(targetDB, func() { target = s.peek(args[1]) })
	if !source.Exists() || target.Exists() {
		return s.count(0)
	}
	source.MoveTo(&target)
	s.modified(&source, genericEvent, "move_from", 0)
	s.inDB(targetDB, func() { s.modified(&target, genericEvent, "move_to", 1) })
	return s.count(1)
}

func randomkey(s *Session, _ [][]byte) error {
	// A node that may not delete expired keys could have nothing else.
	const attempts = 100
	for range attempts {
		if e := s.database().Random(); e.Exists() && !e.Expired(s.nowMs()) {
			s.Bulk(e.Key())
			return nil
		}
	}
	for e := range s.database().All() {
		if !e.Expired(s.nowMs()) {
			s.Bulk(e.Key())
			return nil
		}
	}
	s.Null()
	return nil
}

func keys(s *Session, args [][]byte) error {
	mark, found := s.Len(), 0
	for e := range s.database().All() {
		if !e.Expired(s.nowMs()) && glob.Match(args[1], e.Key()) {
			s.Bulk(e.Key())
			found++
		}
	}
	s.InsertHeader(mark, resp.KindArray, found)
	return nil
}
