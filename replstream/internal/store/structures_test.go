package store

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"
)

func seeded(seed uint64) *rand.Rand { return rand.New(rand.NewPCG(seed, 1)) }

func testKeyspace(t testing.TB, databases int) *Keyspace {
	k := NewKeyspace(databases)
	t.Cleanup(k.Release)
	return k
}

func name(n int) []byte { return strconv.AppendInt([]byte("key:"), int64(n), 10) }

func set(db *DB, key, value []byte) {
	e := db.Find(key)
	e.SetString(value)
}

func del(db *DB, key []byte) {
	e := db.Find(key)
	e.Delete()
}

func TestArenaKeepsBlocksApartAndReturnsPages(t *testing.T) {
	var a arena
	defer a.release()
	random := seeded(1)
	type block struct {
		at   ref
		size int
		fill byte
	}
	var blocks []block
	freeOne := func() {
		i := random.IntN(len(blocks))
		b := blocks[i]
		if bytes.Count(a.bytes(b.at)[:b.size], []byte{b.fill}) != b.size {
			t.Fatalf("a block of %d bytes was overwritten", b.size)
		}
		a.free(b.at)
		blocks[i] = blocks[len(blocks)-1]
		pop(&blocks)
	}
	for i := range 20000 {
		b := block{size: 1 + random.IntN(1<<random.IntN(16)), fill: byte(i)}
		if i%500 == 0 {
			b.size = 1 + random.IntN(2*maxSharedBlock)
		}
		b.at = a.alloc(b.size)
		copy(a.bytes(b.at), bytes.Repeat([]byte{b.fill}, b.size))
		if blocks = append(blocks, b); i%3 == 0 {
			freeOne()
		}
	}
	for len(blocks) > 0 {
		freeOne()
	}
	for a.trim() {
	}
	if a.usedBytes != 0 || a.residentBytes() > warmPages*pageBytes+maxWarmBytes {
		t.Errorf("after freeing all: %d bytes used, %d resident", a.usedBytes, a.residentBytes())
	}
}

func TestSequenceAgreesWithSlice(t *testing.T) {
	random := seeded(2)
	var s sequence[int]
	var model []int
	position := func(n int) int { return []int{0, n - 1, random.IntN(n), random.IntN(n)}[random.IntN(4)] }
	for step := 0; step < 20000 || len(model) > 0; step++ {
		if growing := step < 20000; len(model) == 0 || growing == (random.IntN(5) > 0) {
			i := position(len(model) + 1)
			s.insert(i, step)
			model = slices.Insert(model, i, step)
		} else {
			i := position(len(model))
			if got := s.remove(i); got != model[i] {
				t.Fatalf("step %d: removed %d, want %d", step, got, model[i])
			}
			model = slices.Delete(model, i, i+1)
		}
		if step%997 != 0 {
			continue
		}
		var got []int
		s.walk(0, s.len(), true, func(item int) bool { got = append(got, item); return true })
		if slices.Reverse(got); !slices.Equal(got, model) {
			t.Fatalf("step %d: contents differ", step)
		}
		positions := map[int]int{}
		for i, item := range model {
			positions[item] = i
		}
		for want := 0; want <= len(model); want += 13 {
			if found := s.search(func(item int) bool { return positions[item] >= want }); found != want {
				t.Fatalf("step %d: search found %d, want %d", step, found, want)
			}
		}
	}
}

func TestScanMeetsLastingKeysOnceWhileTheTableGrowsAndCollapses(t *testing.T) {
	const lasting, passing = 40, 40000
	db := testKeyspace(t, 1).DB(0)
	for i := range lasting {
		set(db, name(i), nil)
	}
	seen := map[string]int{}
	for cursor, step := uint64(0), 0; cursor != 0 || step == 0; step++ {
		cursor = db.Scan(cursor, 1+db.Len()/7, func(e Entry) { seen[string(e.Key())]++ })
		for i := lasting; i < passing; i++ {
			if step%2 == 0 {
				set(db, name(i), nil)
			} else {
				del(db, name(i))
			}
		}
	}
	for i := range lasting {
		if n := seen[string(name(i))]; n != 1 {
			t.Errorf("%s was met %d times", name(i), n)
		}
	}
}

func TestRandomReachesEveryKey(t *testing.T) {
	db := testKeyspace(t, 1).DB(0)
	for i := range 2000 {
		set(db, name(i), nil)
	}
	seen := map[string]bool{}
	for range 200000 {
		e := db.Random()
		seen[string(e.Key())] = true
	}
	if len(seen) != db.Len() {
		t.Errorf("sampled %d of %d keys", len(seen), db.Len())
	}
}

func TestPrefetchBearsMissingAndSurplusKeys(t *testing.T) {
	db := testKeyspace(t, 1).DB(0)
	var keys [][]byte
	for i := range 4 * minPrefetchTable {
		if keys = append(keys, name(i)); i%2 == 0 {
			set(db, name(i), name(i))
		}
	}
	for group := range slices.Chunk(keys, PrefetchKeys+1) {
		db.Prefetch(group)
	}
	for i, key := range keys {
		if e := db.Find(key); bytes.Equal(e.Bytes(), key) != (i%2 == 0) {
			t.Fatalf("%s holds %q", key, e.Bytes())
		}
	}
}

func TestDeadlinesComeOutInOrder(t *testing.T) {
	db, random := testKeyspace(t, 1).DB(0), seeded(3)
	for range 20000 {
		e := db.Find(name(random.IntN(5000)))
		e.SetString(make([]byte, random.IntN(200)))
		if choice := random.IntN(4); choice == 0 {
			e.SetDeadline(NoDeadline)
		} else if choice > 1 {
			e.SetDeadline(random.Int64N(1e6))
		}
	}
	for previous := int64(0); db.Expiring() > 0; {
		e := db.Soonest()
		if e.Deadline() < previous {
			t.Fatalf("deadline %d came after %d", e.Deadline(), previous)
		}
		previous = e.Deadline()
		e.Delete()
	}
	for e := range db.All() {
		if e.Deadline() != NoDeadline {
			t.Fatalf("%s has a deadline that the heap lacked", e.Key())
		}
	}
}

func TestSmallStringsAreCompactAndDoNotAllocate(t *testing.T) {
	const keys = 100000
	k := testKeyspace(t, 1)
	key, value, n := []byte("key:000000000000"), make([]byte, 64), int64(1e11)
	allocations := testing.AllocsPerRun(keys, func() {
		n++
		set(k.DB(0), strconv.AppendInt(key[:4], n, 10), value)
	})
	if perKey := k.MappedBytes() / keys; allocations > 0 || perKey > 124 {
		t.Errorf("a key costs %v allocations and %d bytes", allocations, perKey)
	}
}
