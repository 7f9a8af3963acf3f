package store

// Finding a key in a large table waits for main memory three times in a row:
// for the segment, the slot and the record. The processor overlaps loads that
// do not depend on each other, so taking each of those steps for many keys
// before the next costs little more than taking it for one.

const (
	// PrefetchKeys is how many keys are worth prefetching together.
	PrefetchKeys = 32
	// A table with fewer keys than this stays in the cache anyway.
	minPrefetchTable = 1 << 13
	cacheLineBytes   = 64
)

// Prefetch brings up to PrefetchKeys keys into the processor's cache, for a
// Find that is about to follow. It changes nothing.
func (db *DB) Prefetch(keys [][]byte) {
	t := &db.keys
	if t.count < minPrefetchTable {
		return
	}
	keys = keys[:min(len(keys), PrefetchKeys)]
	var (
		hashes [PrefetchKeys]uint32
		homes  [PrefetchKeys]*slot
		found  [PrefetchKeys]slot
	)
	for i, key := range keys {
		hashes[i] = t.hash(key)
	}
	for i := range keys {
		s := t.segmentOf(hashes[i])
		homes[i] = &s.slots[s.home(hashes[i])]
	}
	for i := range keys {
		found[i] = *homes[i]
	}
	for i := range keys {
		s := t.segmentOf(hashes[i])
		for at := s.home(hashes[i]); found[i] != 0 && found[i].hash() != hashes[i]; found[i] = s.slots[at] {
			at = (at + 1) & (len(s.slots) - 1)
		}
	}
	t.mem.prefetch(found[:len(keys)])
}

// prefetch loads the start of the records that the slots, if not empty, name.
func (a *arena) prefetch(slots []slot) {
	var sum byte
	for _, s := range slots {
		if s != 0 {
			b := a.bytes(s.ref())
			sum += b[0] + b[min(cacheLineBytes, len(b)-1)]
		}
	}
	a.prefetched = sum
}
