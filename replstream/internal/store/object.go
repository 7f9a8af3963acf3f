package store

import "encoding/binary"

const (
	// objectBytes is roughly what an object costs on the Go heap before it
	// holds anything.
	objectBytes = 160

	// Larger objects than this are freed in steps, after their key is gone.
	freeAtOnce = 1024
	// While more than fewDiscarded such objects wait, memory may not grow from
	// one deletion to the next.
	fewDiscarded = 16
)

// An object is a collection that is not packed into its key's record.
type object interface {
	len() int
	// sampleBytes returns the memory that n of its elements occupy.
	sampleBytes(n int) int
	clone(into *arena) object
	// freeze gives f the elements, and returns what ends the upkeep of that.
	freeze(f *Frozen) (leave func())
	// dismantle frees about budget elements, and reports whether all are freed.
	dismantle(budget int) bool
}

func (e *Entry) object() object {
	return e.db.objects.items[binary.LittleEndian.Uint32(e.body[metaBytes:])]
}

// setObject replaces the key's value.
func (e *Entry) setObject(t Type, o object) {
	payload := e.reset(byte(t)|flagObject, 4)
	binary.LittleEndian.PutUint32(payload, e.db.register(o))
}

func (db *DB) register(o object) uint32 {
	db.account(o, 1)
	return db.objects.add(o)
}

// account notes that an object came, with sign 1, or went, with -1.
func (db *DB) account(o object, sign int) {
	db.mem.usedBytes += int64(sign) * objectBytes
	if _, ok := o.(*Stream); ok {
		db.streams += sign
	}
}

func (e *Entry) dropObject() {
	if !e.has(flagObject) {
		return
	}
	db := e.db
	o := db.objects.remove(binary.LittleEndian.Uint32(e.payload()))
	db.account(o, -1)
	if o.len() > freeAtOnce || !o.dismantle(freeAtOnce) {
		db.discard(o)
	}
}

// discards are the objects of deleted keys that wait to be freed.
type discards struct {
	objects   []object
	usedBytes int64 // the database's, when the last one came
}

// discard makes a client that creates and deletes faster than Reclaim frees
// pay for what it creates. Deleting alone never waits.
func (db *DB) discard(o object) {
	d := &db.discarded
	for len(d.objects) >= fewDiscarded && db.mem.usedBytes > d.usedBytes {
		db.reclaim()
	}
	d.objects, d.usedBytes = append(d.objects, o), db.mem.usedBytes
}

// reclaim takes one step in freeing the objects of deleted keys.
func (db *DB) reclaim() {
	if d := &db.discarded; d.objects[len(d.objects)-1].dismantle(freeAtOnce) {
		pop(&d.objects)
	}
}
