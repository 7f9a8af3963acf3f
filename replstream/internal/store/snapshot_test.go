package store

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

// describe renders all that a key holds.
func describe(e Entry) string {
	var parts []string
	switch e.Type() {
	case TypeString:
		parts = []string{string(e.Bytes())}
	case TypeList:
		for element := range e.List().Range(0, e.Len(), false) {
			parts = append(parts, string(element))
		}
	case TypeStream:
		for id, fields := range e.Stream().Range(0, e.Len(), false) {
			parts = append(parts, fmt.Sprint(id, slices.Collect(fields.All())))
		}
	default:
		for field, value := range e.Pairs().All() {
			parts = append(parts, string(field)+"="+string(value))
		}
		slices.Sort(parts)
	}
	return fmt.Sprint(e.Type(), e.Deadline(), e.Len(), " ") + strings.Join(parts, ",")
}

func place(db int, e Entry) string { return fmt.Sprintf("%d/%s", db, e.Key()) }

func contents(k *Keyspace) map[string]string {
	all := map[string]string{}
	for number := range k.Databases() {
		for e := range k.DB(number).All() {
			all[place(number, e)] = describe(e)
		}
	}
	return all
}

// churn makes one random change.
func churn(k *Keyspace, random *rand.Rand) {
	find := func() Entry { return k.DB(random.IntN(k.Databases())).Find(name(random.IntN(600))) }
	e := find()
	word := name(random.IntN(50))
	if random.IntN(10) == 0 {
		word = slices.Repeat(word, 20)
	}
	kind := e.Type()
	if !e.Exists() {
		kind = Type(1 + random.IntN(6))
	}
	switch choice := random.IntN(12); {
	case choice == 0:
		e.Delete()
	case choice == 1 && e.Exists():
		e.SetDeadline(random.Int64N(3) - 1)
	case choice <= 3 && e.Exists():
		if target := find(); target.Exists() {
			e.SetString(word)
		} else if choice == 2 {
			e.MoveTo(&target)
		} else {
			e.CopyTo(&target)
		}
	case kind == TypeString:
		copy(e.GrowString(random.IntN(300)), word)
	case kind == TypeList:
		e.List().Insert(random.IntN(e.Len()+1), word)
	case kind == TypeStream:
		s := e.EditStream()
		s.LastID.Ms++
		s.Append(s.LastID, [][]byte{word, word})
		if s.Group("g") == nil {
			s.AddGroup("g").AddConsumer("c", 0)
		}
		s.Group("g").Assign(Pending{ID: s.LastID, Consumer: s.Group("g").Consumer("c")})
	case choice == 4:
		e.Pairs().Remove(word)
	case kind == TypeSet:
		e.AddMember(word)
	case kind == TypeHash:
		e.SetField(word, name(random.IntN(1000)))
	default:
		e.SortedSet().Set(word, random.Float64())
	}
}

func TestOverlappingSnapshotsEachSeeTheirOwnMoment(t *testing.T) {
	type running struct {
		*Snapshot
		want, got map[string]string
	}
	k, random := testKeyspace(t, 3), seeded(4)
	var snapshots []running
	for completed := 0; completed < 40; {
		for range 40 {
			churn(k, random)
		}
		switch choice := random.IntN(200); {
		case choice == 0:
			k.Flush(random.IntN(3))
		case choice < 4:
			k.Swap(random.IntN(3), random.IntN(3))
		case choice < 6 && len(snapshots) > 0:
			pop(&snapshots).Close()
		case choice < 30 && len(snapshots) < 3:
			got := map[string]string{}
			snapshots = append(snapshots, running{k.Snapshot(func(db int, e Entry) {
				if _, twice := got[place(db, e)]; twice {
					t.Errorf("%s was emitted twice", place(db, e))
				}
				got[place(db, e)] = describe(e)
			}), contents(k), got})
		}
		snapshots = slices.DeleteFunc(snapshots, func(s running) bool {
			if !s.Step(50) {
				return false
			}
			if completed++; !maps.Equal(s.got, s.want) {
				t.Fatalf("snapshot %d differs from the keyspace when it began", completed)
			}
			return true
		})
	}
	for _, s := range snapshots {
		s.Close()
	}
}

func TestDeletingEverythingReturnsAllMemory(t *testing.T) {
	k, random := testKeyspace(t, 1), seeded(5)
	for range 20000 {
		churn(k, random)
	}
	db := k.DB(0)
	list, ranks := db.Find([]byte("list")), db.Find([]byte("ranks"))
	for i := range 5 * freeAtOnce {
		list.List().Insert(i, name(i))
		ranks.SortedSet().Set(name(i), float64(i%7))
	}
	for db.Len() > 0 {
		e := db.Random()
		e.Delete()
	}
	steps := 0
	for k.Reclaim() {
		steps++
	}
	if steps < 4 {
		t.Errorf("two large collections were freed in %d steps", steps)
	}
	if want := int64(len(db.keys.directory[0].slots) * slotBytes); k.UsedBytes() != want {
		t.Errorf("%d bytes are in use, want the empty table's %d", k.UsedBytes(), want)
	}
}

func TestDeletingNeverWaitsButCreatingAndDeletingStaysBounded(t *testing.T) {
	k := testKeyspace(t, 1)
	create := func(key []byte) {
		e := k.DB(0).Find(key)
		for i := range 2 * freeAtOnce {
			e.AddMember(name(i))
		}
	}
	for i := range 2 * fewDiscarded {
		create(name(i))
	}
	full := k.UsedBytes()
	for i := range 2 * fewDiscarded {
		del(k.DB(0), name(i))
	}
	if freed := full - k.UsedBytes(); freed > full/100 {
		t.Errorf("the deletions themselves freed %d of %d bytes", freed, full)
	}
	for range 4 * fewDiscarded {
		create(name(0))
		del(k.DB(0), name(0))
	}
	if k.UsedBytes() > full {
		t.Errorf("memory grew from %d to %d bytes", full, k.UsedBytes())
	}
	for k.Reclaim() {
	}
	mapped := k.MappedBytes()
	if !k.Trim() || mapped-k.MappedBytes() != pagesPerTrim*pageBytes {
		t.Errorf("one step took %d mapped bytes to %d", mapped, k.MappedBytes())
	}
}
