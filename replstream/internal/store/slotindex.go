package store

import (
	"iter"
	"math"

	"github.com/picket-ha/picket/internal/slots"
)

// A slotIndex files every record a second time, in a table for its key's hash
// slot. It is nil outside cluster mode.
type slotIndex [slots.Count]*table

// IndexBySlot makes an empty keyspace able to find the keys of a hash slot.
func (k *Keyspace) IndexBySlot() {
	k.bySlot = true
	k.Release()
}

// slotTable returns the table that holds, or is to hold, a record.
func (db *DB) slotTable(block ref) *table {
	key, _ := db.mem.record(block) // an entry's own may lie in a block that was just freed
	at := &db.bySlot[slots.Of(key)]
	if *at == nil {
		*at = &table{mem: &db.mem, seed: db.keys.seed}
	}
	return *at
}

// LenOfSlot returns the number of keys in a hash slot. It needs [Keyspace.IndexBySlot].
func (db *DB) LenOfSlot(hashSlot int) int {
	if t := db.bySlot[hashSlot]; t != nil {
		return t.count
	}
	return 0
}

// KeysOfSlot yields the keys in a hash slot. The database must not change meanwhile.
func (db *DB) KeysOfSlot(hashSlot int) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		if t := db.bySlot[hashSlot]; t != nil {
			t.scan(0, math.MaxInt, func(s slot) bool {
				key, _ := db.mem.record(s.ref())
				return yield(key)
			})
		}
	}
}
