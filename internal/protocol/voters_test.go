package protocol

import (
	"math/rand/v2"
	"reflect"
	"strings"
	"testing"
)

func voters(letters string) (set []Voter) {
	for _, letter := range letters {
		set = append(set, Voter{Identity: string(letter)})
	}
	return set
}

func TestMajority(t *testing.T) {
	for _, c := range []struct {
		set, previous, agree string
		want                 bool
	}{
		{"a", "", "a", true}, {"a", "", "x", false},
		{"abc", "", "ab", true}, {"abc", "", "cxy", false},
		{"abcd", "", "ad", true}, {"abcd", "", "ac", false}, {"abcd", "", "abc", true},
		{"cde", "abc", "de", false}, {"cde", "abc", "ab", false}, {"cde", "abc", "bcd", true},
		{"", "abc", "a", false}, {"", "abc", "ab", true},
	} {
		v := Voters{Set: voters(c.set), Previous: voters(c.previous)}
		if got := v.Majority(func(identity string) bool { return strings.Contains(c.agree, identity) }); got != c.want {
			t.Errorf("%+v: got %t", c, got)
		}
	}
}

// Two sides of a partition must never both decide, even if one is a step ahead in a change.
func TestAnyTwoMajoritiesShareAVoter(t *testing.T) {
	const all = "abcdefg"
	r := rand.New(rand.NewPCG(1, 1))
	pick := func() (set []Voter) {
		for _, i := range r.Perm(len(all))[:1+r.IntN(len(all))] {
			set = append(set, voters(all)[i])
		}
		return set
	}
	for range 300 {
		old, next := Voters{Set: pick()}, Voters{Set: pick()}
		joint := Voters{Set: next.Set, Previous: old.Set}
		for side := range 1 << len(all) {
			left := func(identity string) bool { return side>>(identity[0]-'a')&1 == 1 }
			right := func(identity string) bool { return !left(identity) }
			if old.Majority(left) == old.Majority(right) {
				t.Fatalf("%v, split along %07b, has two majorities or none", old, side)
			}
			if joint.Majority(left) && (old.Majority(right) || joint.Majority(right) || next.Majority(right)) {
				t.Fatalf("%v splits along %07b", joint, side)
			}
		}
	}
}

func TestVersionsOfVotersAreOrdered(t *testing.T) {
	set := voters("abc")
	oldestFirst := []Voters{
		{}, {1, "a", set, set}, {1, "a", set, nil}, {1, "b", set, nil}, {2, "a", nil, set}, {2, "a", nil, nil},
	}
	for i, a := range oldestFirst {
		for j, b := range oldestFirst {
			if got := a.Version().After(b.Version()); got != (i > j) {
				t.Errorf("%v after %v: got %t", a, b, got)
			}
		}
	}
}

func FuzzParseVoters(f *testing.F) {
	for _, text := range []string{"", "1/a/a,b,c/", "2//c,d/a,b", "3/a//a", "1/a//", "-1/a/a/", "1/a/a/b/c", "1//" + strings.Repeat("a,", MaxVoters+1) + "/"} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		v, err := ParseVoters(text)
		if err != nil {
			return
		}
		if len(v.Set) > MaxVoters || len(v.Previous) > MaxVoters || v.Majority(func(string) bool { return false }) {
			t.Errorf("%q was accepted", text)
		}
		if again, err := ParseVoters(v.String()); err != nil || !reflect.DeepEqual(again, v) {
			t.Errorf("%v came back as %v, %v", v, again, err)
		}
	})
}
