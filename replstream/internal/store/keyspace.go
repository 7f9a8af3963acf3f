package store

import (
	"iter"
	"math"
	"math/rand/v2"
	"slices"
)

// A Keyspace is a node's numbered databases.
type Keyspace struct {
	// NewUsage is the usage stamp that keys get when they are created.
	NewUsage uint32

	dbs    []*DB
	bySlot bool
}

// NewKeyspace returns the given number of empty databases.
func NewKeyspace(databases int) *Keyspace {
	k := &Keyspace{dbs: make([]*DB, databases)}
	for i := range k.dbs {
		k.dbs[i] = newDB(k)
	}
	return k
}

// Databases returns the number of databases.
func (k *Keyspace) Databases() int { return len(k.dbs) }

// DB returns a database. It keeps that number until the next Flush or Swap.
func (k *Keyspace) DB(number int) *DB { return k.dbs[number] }

// Flush empties a database in constant time.
func (k *Keyspace) Flush(number int) {
	k.dbs[number].retire()
	k.dbs[number] = newDB(k)
}

// Swap exchanges the contents of two databases.
func (k *Keyspace) Swap(a, b int) { k.dbs[a], k.dbs[b] = k.dbs[b], k.dbs[a] }

// Release empties the keyspace and frees its memory. Snapshots that are under
// way keep what they still need until they close.
func (k *Keyspace) Release() {
	for number := range k.dbs {
		k.Flush(number)
	}
}

// Len returns the number of keys in all databases.
func (k *Keyspace) Len() (keys int) {
	for _, db := range k.dbs {
		keys += db.Len()
	}
	return keys
}

// HasStreams reports whether any key is a stream.
func (k *Keyspace) HasStreams() bool {
	return slices.ContainsFunc(k.dbs, func(db *DB) bool { return db.streams > 0 })
}

// UsedBytes returns the memory that the data and its indexes occupy.
func (k *Keyspace) UsedBytes() (used int64) {
	for _, db := range k.dbs {
		used += db.mem.usedBytes
	}
	return used
}

// MappedBytes returns the memory held outside the Go heap, free blocks included.
func (k *Keyspace) MappedBytes() (mapped int64) {
	for _, db := range k.dbs {
		mapped += db.mem.residentBytes()
	}
	return mapped
}

// Reclaim takes one short step in freeing large collections that were deleted.
// It reports whether there was anything to free.
func (k *Keyspace) Reclaim() bool {
	for _, db := range k.dbs {
		if len(db.discarded.objects) > 0 {
			db.reclaim()
			return true
		}
	}
	return false
}

// Trim takes one short step in giving free memory back to the system. It
// reports whether there was any to give.
func (k *Keyspace) Trim() bool {
	return slices.ContainsFunc(k.dbs, func(db *DB) bool { return db.mem.trim() })
}

// A DB is one database.
type DB struct {
	owner     *Keyspace
	mem       arena
	keys      table
	bySlot    *slotIndex
	deadlines deadlineHeap
	objects   registry[object]
	discarded discards
	streams   int

	generation uint32 // how many snapshots have begun
	walks      []*walk
	frozen     int  // collections that are frozen
	retired    bool // flushed, and kept only for its walks and those
}

func newDB(owner *Keyspace) *DB {
	db := &DB{owner: owner}
	db.keys, db.deadlines.mem = newTable(&db.mem), &db.mem
	if owner.bySlot {
		db.bySlot = new(slotIndex)
	}
	return db
}

func (db *DB) retire() {
	db.retired = true
	if len(db.walks) == 0 && db.frozen == 0 {
		db.mem.release()
	}
}

// Len returns the number of keys.
func (db *DB) Len() int { return db.keys.count }

// Expiring returns the number of keys that have a deadline.
func (db *DB) Expiring() int { return db.deadlines.count }

// Find returns the entry of a key, whether or not it exists. The entry refers
// to key, which must stay unchanged while the entry is in use.
func (db *DB) Find(key []byte) Entry {
	hash := db.keys.hash(key)
	block, body := db.keys.find(key, hash)
	return Entry{db: db, key: key, body: body, block: block, hash: hash}
}

func (db *DB) entryOf(s slot) Entry {
	key, body := db.mem.record(s.ref())
	return Entry{db: db, key: key, body: body, block: s.ref(), hash: s.hash()}
}

// Scan visits about count keys and returns the next cursor. A scan starts and
// ends at cursor zero, and meets a key that exists throughout exactly once.
// visit must not change the database.
func (db *DB) Scan(cursor uint64, count int, visit func(Entry)) uint64 {
	return db.keys.scanFrom(cursor, count, func(s slot) bool {
		visit(db.entryOf(s))
		return true
	})
}

// All yields every key. The database must not change meanwhile.
func (db *DB) All() iter.Seq[Entry] {
	return func(yield func(Entry) bool) {
		db.keys.scan(0, math.MaxInt, func(s slot) bool { return yield(db.entryOf(s)) })
	}
}

// Random picks a key. It does not exist if the database is empty.
func (db *DB) Random() Entry {
	if db.Len() == 0 {
		return Entry{}
	}
	return db.entryOf(db.keys.random())
}

// RandomExpiring picks a key that has a deadline, if there is one.
func (db *DB) RandomExpiring() Entry {
	return db.expiringAt(rand.IntN(max(1, db.Expiring())))
}

// Soonest returns the key with the earliest deadline, if there is one.
func (db *DB) Soonest() Entry { return db.expiringAt(0) }

func (db *DB) expiringAt(i int) Entry {
	if i >= db.deadlines.count {
		return Entry{}
	}
	block := db.deadlines.at(i).block
	key, _ := db.mem.record(block)
	return db.entryOf(makeSlot(db.keys.hash(key), block))
}
