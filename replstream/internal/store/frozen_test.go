package store

import (
	"fmt"
	"iter"
	"math/rand/v2"
	"slices"
	"testing"
)

// frozenLines yields a line for each thing that f holds.
func frozenLines(f *Frozen) iter.Seq[string] {
	return func(yield func(string) bool) {
		if f.Stream == nil {
			for field, value := range f.Elements {
				if !yield(fmt.Sprintf("%s=%q", field, value)) {
					return
				}
			}
			return
		}
		for id, fields := range f.Stream.Entries {
			if !yield(fmt.Sprintf("%v %q", id, fields)) {
				return
			}
		}
		for _, g := range f.Stream.Groups {
			for _, line := range pendingLines(g.Name, &g.Pending) {
				yield(line)
			}
			for _, c := range g.Consumers {
				for _, line := range pendingLines(c.Name, &c.Pending) {
					yield(line)
				}
			}
		}
	}
}

func pendingLines(owner string, l *PendingList) (lines []string) {
	for p := range l.From(StreamID{}) {
		lines = append(lines, fmt.Sprint(owner, p.ID, p.Consumer.Name, p.Deliveries))
	}
	return lines
}

// liveLines is frozenLines by way of the calls that commands use.
func liveLines(e Entry) (lines []string) {
	switch e.Type() {
	case TypeList:
		for element := range e.List().Range(0, e.Len(), false) {
			lines = append(lines, fmt.Sprintf(`%s=""`, element))
		}
	case TypeSortedSet:
		for member, score := range e.SortedSet().Range(0, e.Len(), true) {
			lines = append(lines, fmt.Sprintf("%s=%q", member, encodeScore(score)))
		}
	case TypeStream:
		for id, fields := range e.Stream().Range(0, e.Len(), false) {
			lines = append(lines, fmt.Sprintf("%v %q", id, fields))
		}
		for _, g := range e.Stream().Groups() {
			lines = append(lines, pendingLines(g.Name, &g.Pending)...)
			for _, c := range g.Consumers() {
				lines = append(lines, pendingLines(c.Name, &c.Pending)...)
			}
		}
	default:
		for field, value := range e.Pairs().All() {
			lines = append(lines, fmt.Sprintf("%s=%q", field, value))
		}
	}
	return lines
}

// changeElement adds or replaces an element or, unless growing, is as likely to remove some.
func changeElement(e *Entry, t Type, random *rand.Rand, growing bool) {
	word, value := name(random.IntN(8000)), name(random.IntN(1<<random.IntN(30)))
	removing := !growing && e.Len() > 0 && random.IntN(2) == 0
	start := []int{0, max(0, e.Len()-1), random.IntN(max(1, e.Len()))}[random.IntN(3)]
	end := min(e.Len(), start+1+random.IntN(1000)/999*300)
	switch {
	case t == TypeList && removing:
		e.List().RemoveRange(start, end)
	case t == TypeList && e.Len() > 0 && random.IntN(4) == 0:
		e.List().Replace(start, value)
	case t == TypeList:
		e.List().Insert(start, value)
	case t == TypeStream && removing:
		e.EditStream().RemoveRange(start, end)
		if g := e.Stream().Group("g"); g.Pending.Len() > 0 {
			g.Acknowledge(g.Pending.At(random.IntN(g.Pending.Len())))
		}
	case t == TypeStream:
		s := e.EditStream()
		if s.Group("g") == nil {
			s.AddGroup("g").AddConsumer("a", 0)
			s.Group("g").AddConsumer("b", 0)
		}
		s.LastID.Ms++
		s.Append(s.LastID, [][]byte{word, value})
		g := s.Group("g")
		g.Assign(Pending{ID: StreamID{Ms: 1 + random.Uint64N(s.LastID.Ms)}, Consumer: g.Consumers()[random.IntN(2)], Deliveries: random.Int64()})
	case t == TypeSortedSet && removing && random.IntN(2) == 0:
		e.SortedSet().RemoveRange(start, end)
	case removing:
		e.Pairs().Remove(word)
	case t == TypeSortedSet:
		e.SortedSet().Set(word, float64(random.IntN(500)))
	case t == TypeSet:
		e.AddMember(word)
	default:
		e.SetField(word, value)
	}
}

func TestFrozenCollectionsKeepTheirMomentWhateverFollows(t *testing.T) {
	for _, kind := range []Type{TypeList, TypeSet, TypeSortedSet, TypeHash, TypeStream} {
		t.Run(kind.String(), func(t *testing.T) {
			k, random, key := testKeyspace(t, 1), seeded(uint64(kind)), []byte("big")
			disturb := func() {
				e := k.DB(0).Find(key)
				switch choice := random.IntN(30000); {
				case choice < 3:
					e.Delete()
				case choice == 3:
					k.Flush(0)
				case choice < 100:
					k.Reclaim()
				default:
					changeElement(&e, kind, random, false)
				}
			}
			// Each reader starts another at some point, so that up to three overlap.
			var read func(others int)
			read = func(others int) {
				e := k.DB(0).Find(key)
				for e.Len() < 2000 || others == 2 && e.Len() < 5000 {
					changeElement(&e, kind, random, true)
				}
				want, f := liveLines(e), e.Freeze()
				defer f.Close()
				var got []string
				nestAt := random.IntN(f.Len)
				for line := range frozenLines(f) {
					if got = append(got, line); len(got) == nestAt && others > 0 {
						read(others - 1)
					}
					disturb()
				}
				if kind == TypeSet || kind == TypeHash {
					slices.Sort(got)
					slices.Sort(want)
				}
				if !slices.Equal(got, want) {
					t.Fatalf("the frozen collection's %d lines differ from the %d that it had", len(got), len(want))
				}
			}
			for range 6 {
				read(2)
			}
			e := k.DB(0).Find(key)
			for e.Delete(); k.Reclaim(); {
			}
			if k.UsedBytes() > minSegmentSlots*slotBytes {
				t.Errorf("%d bytes are still in use", k.UsedBytes())
			}
		})
	}
}

func TestAFrozenSequenceOutlastsTheLevelsOfItsTree(t *testing.T) {
	var s sequence[int]
	const length = nodeFanout*nodeFanout + 1 // the last item has a branch to itself
	for i := range length {
		s.insert(i, i)
	}
	frozen := s.freeze()
	for s.len() > 0 {
		s.remove(s.len() - 1)
	}
	for i := range length {
		if got := frozen.at(i); got != i {
			t.Fatalf("position %d holds %d", i, got)
		}
	}
}

func TestFreezingAndOneChangeCopyLittle(t *testing.T) {
	for _, kind := range []Type{TypeList, TypeSet, TypeSortedSet, TypeHash, TypeStream} {
		e, random := testKeyspace(t, 1).DB(0).Find([]byte("big")), seeded(6)
		for e.Len() < 5000 {
			changeElement(&e, kind, random, true)
		}
		allocations := testing.AllocsPerRun(20, func() {
			f := e.Freeze()
			changeElement(&e, kind, random, true)
			f.Close()
		})
		if !e.Large() || allocations > 70 {
			t.Errorf("%v: large is %v, with %v allocations", kind, e.Large(), allocations)
		}
	}
}
