package command

import (
	"math"

	"github.com/picket-ha/picket/internal/acl"
	"github.com/picket-ha/picket/replstream/internal/store"
)

var databaseCommands = family{"server", acl.Keyspace, []spec{
	{"dbsize", 1, reads | fast, noKeys, dbsize, "", "Counts the keys of the selected database."},
	{"flushdb", -1, writes | dangerous, noKeys, flush(false), "[ASYNC|SYNC]", "Deletes all keys of the selected database."},
	{"flushall", -1, writes | dangerous, noKeys, flush(true), "[ASYNC|SYNC]", "Deletes all keys of all databases."},
	{"swapdb", 3, writes | fast | dangerous, noKeys, swapdb, "db1 db2", "Exchanges two databases."},
}}

func dbsize(s *Session, _ [][]byte) error { return s.count(s.database().Len()) }

func selectDB(s *Session, args [][]byte) error {
	number, err := s.parseDB(args[1], "SELECT")
	if err == nil {
		s.db = number
		s.OK()
	}
	return err
}

// replacing tells those who watch or wait for keys of a database that its
// contents are about to become those of next, or nothing if that is nil.
func (e *Engine) replacing(number int, next *store.DB) {
	holds := func(db *store.DB, key string) bool {
		if db == nil {
			return false
		}
		entry := db.Find([]byte(key))
		return entry.Exists() && !entry.Expired(e.clock.unixMs)
	}
	for _, key := range e.watchers.keys(number) {
		if holds(e.keyspace.DB(number), key) || holds(next, key) {
			e.spoilWatches(number, []byte(key))
		}
	}
	for _, key := range e.blocking.waiters.keys(number) {
		e.markReady(number, []byte(key))
	}
}

func flush(all bool) Handler {
	return func(s *Session, args [][]byte) error {
		if len(args) > 2 || len(args) == 2 && !is(args[1], "async") && !is(args[1], "sync") {
			return errSyntax
		}
		e := s.engine
		for number := range e.keyspace.Databases() {
			if all || number == s.db {
				s.noteChanges(e.keyspace.DB(number).Len())
				e.replacing(number, nil)
				e.keyspace.Flush(number)
			}
		}
		s.changed = true // a writable replica may hold keys that this node does not
		e.invalidateAll()
		s.OK()
		return nil
	}
}

func swapdb(s *Session, args [][]byte) error {
	if err := s.notInCluster("SWAPDB"); err != nil {
		return err
	}
	var numbers [2]int
	for i, which := range []string{"first", "second"} {
		number, err := parseBetween(args[1+i], math.MinInt32, math.MaxInt32)
		if err != nil {
			return errorf("invalid %s DB index", which)
		}
		numbers[i] = int(number)
	}
	e, a, b := s.engine, numbers[0], numbers[1]
	if min(a, b) < 0 || max(a, b) >= e.keyspace.Databases() {
		return errDBRange
	}
	if a != b {
		e.replacing(a, e.keyspace.DB(b))
		e.replacing(b, e.keyspace.DB(a))
		e.keyspace.Swap(a, b)
		e.invalidateAll()
	}
	s.noteChanges(1)
	s.OK()
	return nil
}
