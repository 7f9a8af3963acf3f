package layout

import (
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/picket-ha/picket/internal/slots"
)

// id makes an id of one repeated digit.
func id(digit string) string { return strings.Repeat(digit, 40) }

func primary(node, shard string, led int64) Card {
	return Card{ID: id(node), Shard: id(shard), Joined: 1, Revision: 1, Primary: true, Led: led}
}

func claim(first, last int, shard string, epoch int64) Span {
	return Span{slots.Range{First: first, Last: last}, Claim{Shard: id(shard), Epoch: epoch}}
}

func released(s Span) Span {
	s.Released = true
	return s
}

// owners describes a view as "a:[0-9] b:[]".
func owners(v *View) string {
	var words []string
	for _, shard := range v.Shards {
		words = append(words, fmt.Sprint(shard.ID[:1], ":", shard.Slots))
	}
	return strings.Join(words, " ")
}

func TestClaims(t *testing.T) {
	for name, tc := range map[string]struct {
		heard Span
		want  string
		lost  []int
	}{
		"a higher epoch wins":               {claim(8, 12, "c", 3), "a:[] b:[0-7] c:[8-12]", []int{8, 9}},
		"a lower one gets only what's free": {claim(8, 12, "c", 1), "a:[] b:[0-9] c:[10-12]", nil},
		"the lower id wins a tie":           {claim(9, 9, "a", 2), "a:[9] b:[0-8] c:[]", []int{9}},
		"and the higher loses it":           {claim(9, 9, "c", 2), "a:[] b:[0-9] c:[]", nil},
		"a later release frees the slot":    {released(claim(0, 0, "b", 3)), "a:[] b:[1-9] c:[]", []int{0}},
		"a release loses a tie":             {released(claim(0, 0, "a", 2)), "a:[] b:[0-9] c:[]", nil},
		"a shard without nodes owns none":   {claim(5, 5, "d", 3), "a:[] b:[0-4 6-9] c:[]", []int{5}},
	} {
		l := New(primary("1", "b", 1))
		l.Merge(Gossip{Cards: []Card{primary("2", "a", 1), primary("3", "c", 1)}, Claims: Spans{claim(0, 9, "b", 2)}})
		out := l.Merge(Gossip{Claims: Spans{tc.heard}})
		if got := owners(l.View(nil)); got != tc.want || !slices.Equal(out.Lost, tc.lost) {
			t.Errorf("%s: got %s and lost %v, want %s and %v", name, got, out.Lost, tc.want, tc.lost)
		}
	}
}

func TestThenKeepsOnlyTheOutcome(t *testing.T) {
	first := Gossip{Cards: []Card{primary("1", "a", 1), primary("2", "a", 1)}, Claims: Spans{released(claim(3, 4, "a", 1))}}
	got := first.Then(Gossip{From: id("1"), Cards: []Card{primary("1", "a", 2)}, Claims: Spans{claim(3, 3, "a", 2)}})
	want := Gossip{id("1"), []Card{primary("2", "a", 1), primary("1", "a", 2)}, Spans{claim(3, 3, "a", 2), released(claim(4, 4, "a", 1))}}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v", got)
	}
}

func TestHintsChangeOwnersButNotCoverage(t *testing.T) {
	l := New(primary("1", "a", 1))
	l.Merge(Gossip{Cards: []Card{primary("2", "b", 1)}, Claims: Spans{claim(0, 9, "a", 0)}})
	v := l.View(map[int]string{0: "", 9: id("b")})
	if got := owners(v); got != "a:[1-8] b:[9]" || v.Assigned != 10 || v.Owner(0) != nil {
		t.Errorf("got %s with %d assigned", got, v.Assigned)
	}
}

func TestWhichNodeIsThePrimary(t *testing.T) {
	steppedDown := func(c Card) Card {
		c.Primary = false
		return c
	}
	for name, tc := range map[string]struct {
		others []Card
		want   string
	}{
		"the higher epoch":                   {[]Card{primary("2", "a", 3), primary("3", "a", 5)}, "3"},
		"until its successor reports":        {[]Card{primary("2", "a", 3), steppedDown(primary("3", "a", 5))}, "3"},
		"in one epoch, the one that leads":   {[]Card{steppedDown(primary("2", "a", 5)), primary("3", "a", 5)}, "3"},
		"not one that is held by a fence":    {[]Card{primary("2", "a", 1), primary("3", "a", 0)}, "2"},
		"none, if no node has led the shard": {[]Card{steppedDown(primary("2", "a", 0))}, ""},
	} {
		l := New(primary("1", "b", 1))
		l.Merge(Gossip{Cards: tc.others})
		got := ""
		if chosen := l.View(nil).Shard(id("a")).Primary; chosen != nil {
			got = chosen.ID[:1]
		}
		if got != tc.want {
			t.Errorf("%s: got node %q, want %q", name, got, tc.want)
		}
	}
}

func TestTrustAndForgetting(t *testing.T) {
	self, member, stranger, gone := primary("1", "a", 1), primary("2", "b", 1), primary("3", "c", 1), primary("4", "d", 1)
	self.Joined = 5
	beforeReset, busy, metAgain := primary("1", "e", 1), gone, gone
	busy.Revision, metAgain.Joined = 1000, 2
	l := New(self)
	l.Merge(Gossip{Cards: []Card{member, gone.Forgetting(2)}})
	for name, tc := range map[string]struct {
		from  Card
		knows []Card
		want  bool
	}{
		"a member":                            {member, nil, true},
		"a stranger":                          {stranger, nil, false},
		"a newcomer that has heard of us":     {stranger, []Card{self}, true},
		"one that knew us before our reset":   {stranger, []Card{beforeReset}, false},
		"a forgotten node that keeps talking": {busy, []Card{self}, false},
		"a forgotten node that was met again": {metAgain, []Card{self}, true},
		"a copy of this node":                 {self, nil, false},
	} {
		if got := l.Trusts(Gossip{From: tc.from.ID, Cards: append(tc.knows, tc.from)}); got != tc.want {
			t.Errorf("%s: trusted is %v", name, got)
		}
	}
	if l.Merge(Gossip{Cards: []Card{busy}}); l.Card(gone.ID) != nil {
		t.Error("hearsay brought a forgotten node back")
	}
	if out := l.Merge(Gossip{Cards: []Card{self.Forgetting(9)}}); out.Own == nil || l.Self().Forgotten {
		t.Error("a node must be told of a later card of its own, and keep the one it has")
	}
}

func TestForgottenNodesAreBounded(t *testing.T) {
	l := New(primary("1", "a", 1))
	name := func(n int) string { return fmt.Sprintf("%040x", n) }
	for n := range maxForgotten + 2 {
		l.Merge(Gossip{Cards: []Card{{ID: name(n), Revision: int64(n), Forgotten: true}}})
	}
	if l.Forgot(name(1)) || !l.Forgot(name(2)) || len(l.Whole().Cards) != 1+maxForgotten {
		t.Errorf("%d cards are kept", len(l.Whole().Cards))
	}
}

// Three nodes take slots on what each happens to know, while their news is
// lost, repeated and reordered.
func TestNodesConvergeAndNoSlotGoesBack(t *testing.T) {
	const used = 6
	rapid.Check(t, func(t *rapid.T) {
		cards := []Card{primary("1", "a", 1), primary("2", "b", 1), primary("3", "b", 2)}
		var nodes []*Layout
		for _, card := range cards {
			l := New(card)
			l.Merge(Gossip{Cards: cards, Claims: Spans{claim(0, used-1, "a", 0)}})
			nodes = append(nodes, l)
		}
		sent := []Gossip{nodes[0].Whole()}
		merge := func(l *Layout, p Gossip) {
			before := *l
			decoded, err := ParseGossip(p.Encode())
			if err != nil {
				t.Fatal(err)
			}
			sent = append(sent, l.Merge(decoded).News)
			for slot := range used {
				if old, now := before.Claim(slot), l.Claim(slot); old.Beats(now) {
					t.Fatalf("slot %d went back from %v to %v", slot, old, now)
				}
			}
		}
		for range rapid.IntRange(1, 30).Draw(t, "steps") {
			l := nodes[rapid.IntRange(0, len(nodes)-1).Draw(t, "node")]
			if slot := rapid.IntRange(-used, used-1).Draw(t, "slot"); slot >= 0 {
				merge(l, Gossip{From: l.self, Claims: Spans{}.Add(slot, l.Claim(slot).Next(l.Self().Shard, 0))})
				if !l.Claim(slot).HeldBy(l.Self().Shard) {
					t.Fatalf("a node could not take slot %d", slot)
				}
			} else {
				merge(l, sent[rapid.IntRange(0, len(sent)-1).Draw(t, "message")])
			}
		}
		for _, pair := range [][2]int{{0, 1}, {0, 2}, {1, 0}, {2, 0}} {
			merge(nodes[pair[0]], nodes[pair[1]].Whole())
		}
		for _, l := range nodes {
			if v := l.View(nil); v.Assigned != used || owners(v) != owners(nodes[0].View(nil)) {
				t.Fatalf("%s, against %s", owners(v), owners(nodes[0].View(nil)))
			}
		}
	})
}

func TestLedgerIsRebuiltFromItsWhole(t *testing.T) {
	binary := []byte("{a}\xff\x00 ")
	var l, rebuilt Ledger
	l.Apply(Entry{Open: []slots.Move{{Slot: 2, Shard: id("a")}, {Slot: 1, Shard: id("a")}}, Doubts: []Doubt{{binary, true}, {[]byte("b"), false}}})
	l.Apply(Entry{Close: []int{2}, Settled: [][]byte{[]byte("b"), []byte("never in doubt")}})
	whole, err := ParseEntry(l.Whole().Encode())
	if err != nil {
		t.Fatal(err)
	}
	rebuilt.Apply(whole)
	want := Entry{Open: []slots.Move{{Slot: 1, Shard: id("a")}}, Doubts: []Doubt{{binary, true}}}
	if got := rebuilt.Whole(); !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestBadGossipIsRefused(t *testing.T) {
	forged := primary("2", "a", 1)
	forged.Host = "a\nb"
	for want, p := range map[string]Gossip{
		"names no node":   {},
		"out of range":    {From: id("1"), Claims: Spans{claim(0, slots.Count, "a", 0)}},
		"out of order":    {From: id("1"), Claims: Spans{claim(5, 6, "a", 0), claim(6, 7, "a", 0)}},
		"id or epoch":     {From: id("1"), Claims: Spans{claim(0, 0, "a", MaxEpoch+1)}},
		"bad id":          {From: id("1"), Cards: []Card{primary("x", "a", 1)}},
		"not a host name": {From: id("1"), Cards: []Card{forged}},
	} {
		if _, err := ParseGossip(p.Encode()); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	if _, err := ParseEntry([]byte(`{"version":2}`)); err == nil || !strings.Contains(err.Error(), "run a newer one") {
		t.Errorf("an entry of a later release: %v", err)
	}
}

// Whatever passes the checks can be merged and passed on.
func FuzzParse(f *testing.F) {
	f.Add(Gossip{From: id("2"), Cards: []Card{primary("2", "b", 1)}, Claims: Spans{claim(0, 9, "b", 1)}}.Encode())
	f.Add(Entry{Claims: Spans{claim(3, 3, "a", 1)}, Open: []slots.Move{{Slot: 3, Shard: id("b")}}, Doubts: []Doubt{{[]byte("k"), true}}}.Encode())
	f.Fuzz(func(t *testing.T, data []byte) {
		l := New(primary("1", "a", 1))
		if p, err := ParseGossip(data); err == nil {
			l.Merge(p)
		}
		if e, err := ParseEntry(data); err == nil {
			new(Ledger).Apply(e)
			l.Merge(Gossip{Claims: e.Claims})
		}
		if err := l.Whole().Check(); err != nil || l.View(nil).Shard(id("a")) == nil {
			t.Fatalf("the layout is unsound: %v", err)
		}
	})
}
