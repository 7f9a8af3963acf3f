package protocol

import (
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"
)

// forest is a Tree together with the truth: the writes of each history, each a unique number.
type forest struct {
	Tree
	ids  []string
	logs map[string][]int
}

func growForest(r *rand.Rand) forest {
	f, write := forest{logs: map[string][]int{}}, 0
	for i := range 2 + r.IntN(MaxChain-1) {
		h, log := History{ID: strconv.Itoa(i)}, []int(nil)
		if i > 0 && r.IntN(8) > 0 {
			parent := f.anyCopy(r)
			h.Parent, h.Fork, log = parent.History, parent.Offset, slices.Clone(f.log(parent))
		}
		for range r.IntN(4) {
			write++
			log = append(log, write)
		}
		f.ids, f.logs[h.ID] = append(f.ids, h.ID), log
		if i == 0 || r.IntN(2) == 0 {
			f.Recorded = f.Recorded.With(h)
		} else {
			f.Branches = append(f.Branches, h)
		}
	}
	return f
}

func (f forest) anyCopy(r *rand.Rand) Position {
	id := f.ids[r.IntN(len(f.ids))]
	return Position{id, r.Int64N(int64(len(f.logs[id])) + 1)}
}

func (f forest) log(p Position) []int { return f.logs[p.History][:p.Offset] }

func (f forest) root(id string) string {
	if h, _ := f.Lookup(id); h.Parent != "" {
		return f.root(h.Parent)
	}
	return id
}

func commonWrites(a, b []int) (count int) {
	for count < min(len(a), len(b)) && a[count] == b[count] {
		count++
	}
	return count
}

func TestCompareAgreesWithTheTrueLogs(t *testing.T) {
	seen := map[Relation]bool{}
	for seed := range uint64(5000) {
		r := rand.New(rand.NewPCG(seed, 0))
		f := growForest(r)
		a, b := f.anyCopy(r), f.anyCopy(r)
		common := int64(commonWrites(f.log(a), f.log(b)))
		want := map[[2]bool]Relation{
			{false, false}: Equal, {true, false}: Ahead, {false, true}: Behind, {true, true}: Diverged,
		}[[2]bool{a.Offset > common, b.Offset > common}]
		if f.root(a.History) != f.root(b.History) {
			want = Unknown
		}
		if got := f.Compare(a, b); got != want {
			t.Fatalf("seed %d: %v is called %s beside %v, but is %s, in %+v", seed, a, got, b, want, f)
		}
		seen[want] = true
	}
	if len(seen) != int(Diverged)+1 {
		t.Errorf("only these relations came up: %v", seen)
	}
}

func TestStandingPrefersMoreOfThePresentHistory(t *testing.T) {
	for seed := range uint64(5000) {
		r := rand.New(rand.NewPCG(seed, 0))
		f := growForest(r)
		a, b, present := f.anyCopy(r), f.anyCopy(r), f.logs[f.Recorded.Current().ID]
		first, _ := f.Standing(a)
		second, _ := f.Standing(b)
		held := commonWrites(f.log(a), present)
		if max(first.Held, 0) != int64(held) {
			t.Fatalf("seed %d: %v stands at %+v, but holds %d, in %+v", seed, a, first, held, f)
		}
		if held > commonWrites(f.log(b), present) && (first.Compare(second) <= 0 || second.Compare(first) >= 0) {
			t.Fatalf("seed %d: %v does not outrank %v in %+v", seed, a, b, f)
		}
	}
}

func TestStandingOfDivergedCopies(t *testing.T) {
	tree := Tree{
		Recorded: Chain{{ID: "old"}, {ID: "new", Parent: "old", Fork: 100}},
		Branches: []History{{ID: "by hand", Parent: "old", Fork: 90}},
	}
	bestFirst := []Position{{"new", 101}, {"new", 100}, {"old", 900}, {"old", 100}, {"old", 91}, {"by hand", 9000}, {"old", 89}}
	for i, p := range bestFirst[1:] {
		better, _ := tree.Standing(bestFirst[i])
		if worse, related := tree.Standing(p); !related || better.Compare(worse) <= 0 {
			t.Errorf("%v does not outrank %v", bestFirst[i], p)
		}
	}
	if s, related := tree.Standing(Position{"another group", 9000}); related {
		t.Errorf("an unrelated copy stands at %+v", s)
	}
}

func TestACycleOfParentsEnds(t *testing.T) {
	tree := Tree{Recorded: Chain{{ID: "c"}}, Branches: []History{{ID: "a", Parent: "b"}, {ID: "b", Parent: "a"}}}
	_, related := tree.Standing(Position{"a", 1})
	if relation := tree.Compare(Position{"c", 1}, Position{"a", 1}); related || relation != Unknown {
		t.Errorf("related is %t, and the relation %s", related, relation)
	}
}

func FuzzParseChain(f *testing.F) {
	for _, text := range []string{"", "a//0,b/a/100", "a//0,a/b/-1", "a/b,//,c/d/x", "1//0,2//0,3//0,4//0,5//0,6//0,7//0,8//0,9//0"} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		c := ParseChain(text)
		if again := ParseChain(c.String()); len(c) > MaxChain || !slices.Equal(again, c) {
			t.Errorf("%q gave %v, which came back as %v", text, c, again)
		}
	})
}
