package layout

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/picket-ha/picket/internal/slots"
	"github.com/picket-ha/picket/internal/supervision"
)

// The most nodes that a layout holds, and the most forgotten ones that it keeps out.
const (
	MaxNodes     = 1024
	maxForgotten = 1024
)

// A Parcel is a part of a layout, or all of it.
type Parcel struct {
	// From is the node that sends it.
	From   string `json:"from"`
	Cards  []Card `json:"nodes,omitempty"`
	Claims Spans  `json:"slots,omitempty"`
}

// Empty reports whether the parcel says nothing.
func (p Parcel) Empty() bool { return len(p.Cards) == 0 && len(p.Claims) == 0 }

// Then returns one parcel that says what p and a later one say together.
func (p Parcel) Then(later Parcel) Parcel {
	kept := slices.DeleteFunc(slices.Clone(p.Cards), func(c Card) bool { return later.Card(c.ID) != nil })
	claims, _, _ := p.Claims.merge(later.Claims, "")
	return Parcel{From: later.From, Cards: append(kept, later.Cards...), Claims: claims}
}

// Card returns a node's card, or nil.
func (p Parcel) Card(id string) *Card {
	if i := slices.IndexFunc(p.Cards, func(c Card) bool { return c.ID == id }); i >= 0 {
		return &p.Cards[i]
	}
	return nil
}

// Check returns what is wrong with a parcel.
func (p Parcel) Check() error {
	if !supervision.IsID(p.From) {
		return errors.New("it names no node as its own")
	}
	if len(p.Cards) > MaxNodes+maxForgotten {
		return fmt.Errorf("it lists more than %d nodes", MaxNodes)
	}
	for i := range p.Cards {
		if err := p.Cards[i].check(); err != nil {
			return err
		}
	}
	return p.Claims.check()
}

// Encode returns the parcel as it travels.
func (p Parcel) Encode() []byte {
	data, _ := json.Marshal(p) // it holds nothing that could fail
	return data
}

// ParseParcel is the inverse of [Parcel.Encode], and checks the result.
func ParseParcel(data []byte) (p Parcel, err error) {
	if err = json.Unmarshal(data, &p); err == nil {
		err = p.Check()
	}
	if err != nil {
		return Parcel{}, fmt.Errorf("malformed gossip: %w", err)
	}
	return p, nil
}

// A Layout is one node's knowledge of its cluster.
type Layout struct {
	self   string
	cards  map[string]*Card // a card is replaced, never changed
	claims Spans            // and so are these
}

// New returns the layout of a node that knows only itself.
func New(self Card) *Layout {
	return &Layout{self: self.ID, cards: map[string]*Card{self.ID: &self}}
}

// Self returns this node's card.
func (l *Layout) Self() *Card { return l.cards[l.self] }

// Revise replaces this node's card. now is any number that rises with time, so
// that a restart from an outdated file seldom repeats a revision.
func (l *Layout) Revise(card Card, now int64) Parcel {
	card.Revision = min(MaxEpoch, max(card.Revision+1, now))
	l.cards[l.self] = &card
	return Parcel{From: l.self, Cards: []Card{card}}
}

// Card returns the card of a member, or nil.
func (l *Layout) Card(id string) *Card {
	if card := l.cards[id]; card != nil && !card.Forgotten {
		return card
	}
	return nil
}

// Forgot reports whether a node has been forgotten.
func (l *Layout) Forgot(id string) bool { return l.cards[id] != nil && l.cards[id].Forgotten }

// Forgetting returns the card that removes a member.
func (c *Card) Forgetting(now int64) Card {
	return Card{ID: c.ID, Joined: c.Joined, Revision: now, Forgotten: true}
}

// Claim returns the latest word on a slot.
func (l *Layout) Claim(slot int) Claim {
	claim, _ := l.claims.at(slot)
	return claim
}

// Whole returns all that the layout holds.
func (l *Layout) Whole() Parcel {
	p := Parcel{From: l.self, Claims: slices.Clip(l.claims)}
	for _, id := range slices.Sorted(maps.Keys(l.cards)) {
		p.Cards = append(p.Cards, *l.cards[id])
	}
	return p
}

// Trusts reports whether a parcel comes from this cluster: from a member, or
// from a node that has heard of this one since it was last reset. Any other
// needs CLUSTER MEET, so that two clusters never merge because an address was reused.
func (l *Layout) Trusts(p Parcel) bool {
	known, theirs, ours := l.cards[p.From], p.Card(p.From), p.Card(l.self)
	switch {
	case p.From == l.self:
		return false
	case known != nil && !known.Forgotten:
		return true
	case known != nil && (theirs == nil || !theirs.supersedes(known)):
		return false
	}
	return theirs != nil && ours != nil && ours.Joined == l.Self().Joined
}

// An Outcome is what a merge changed.
type Outcome struct {
	// News is the part of the parcel that was not known.
	News Parcel
	// Lost lists the slots that this node's shard held before and holds no more.
	Lost []int
	// Own is a card of this node's that is later than the one it has: it was
	// forgotten, or has restarted from an outdated file.
	Own *Card
}

// Merge takes in whatever is later than what the layout holds.
func (l *Layout) Merge(p Parcel) (out Outcome) {
	out.News.From = l.self
	for _, card := range p.Cards {
		known := l.cards[card.ID]
		switch {
		case known != nil && !card.supersedes(known):
		case card.ID == l.self:
			out.Own = &card
		case known != nil || len(l.cards) < MaxNodes+maxForgotten:
			l.cards[card.ID] = &card
			out.News.Cards = append(out.News.Cards, card)
		}
	}
	if len(l.cards) > maxForgotten {
		l.dropOldestForgotten()
	}
	if len(p.Claims) > 0 {
		l.claims, out.News.Claims, out.Lost = l.claims.merge(p.Claims, l.Self().Shard)
	}
	return out
}

// merge returns the later claim to each slot, those that came from theirs, and
// the slots that they take from the shard own.
func (s Spans) merge(theirs Spans, own string) (merged, news Spans, lost []int) {
	for first := 0; first < slots.Count; {
		claim, lastOfOurs := s.at(first)
		heard, lastOfTheirs := theirs.at(first)
		last := min(lastOfOurs, lastOfTheirs)
		if heard.Beats(claim) {
			for slot := first; slot <= last && own != "" && claim.HeldBy(own) && !heard.HeldBy(own); slot++ {
				lost = append(lost, slot)
			}
			claim, news = heard, news.addRange(first, last, heard)
		}
		merged, first = merged.addRange(first, last, claim), last+1
	}
	return merged, news, lost
}

func (l *Layout) dropOldestForgotten() {
	forgotten := slices.DeleteFunc(slices.Collect(maps.Values(l.cards)), func(c *Card) bool { return !c.Forgotten })
	slices.SortFunc(forgotten, func(a, b *Card) int { return cmp.Compare(b.Revision, a.Revision) })
	for _, card := range forgotten[min(len(forgotten), maxForgotten):] {
		delete(l.cards, card.ID)
	}
}
