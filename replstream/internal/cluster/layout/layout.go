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

// Gossip is a message between nodes: a part of a layout, or all of it.
type Gossip struct {
	// From is the node that sends it.
	From   string `json:"from"`
	Cards  []Card `json:"nodes,omitempty"`
	Claims Spans  `json:"slots,omitempty"`
}

// Empty reports whether the message says nothing.
func (g Gossip) Empty() bool { return len(g.Cards) == 0 && len(g.Claims) == 0 }

// Then returns one message that says what g and a later one say together.
func (g Gossip) Then(later Gossip) Gossip {
	kept := slices.DeleteFunc(slices.Clone(g.Cards), func(c Card) bool { return later.Card(c.ID) != nil })
	claims, _, _ := g.Claims.merge(later.Claims, "")
	return Gossip{From: later.From, Cards: append(kept, later.Cards...), Claims: claims}
}

// Card returns a node's card, or nil.
func (g Gossip) Card(id string) *Card {
	if i := slices.IndexFunc(g.Cards, func(c Card) bool { return c.ID == id }); i >= 0 {
		return &g.Cards[i]
	}
	return nil
}

// Check returns what is wrong with the message.
func (g Gossip) Check() error {
	if !supervision.IsID(g.From) {
		return errors.New("it names no node as its own")
	}
	if len(g.Cards) > MaxNodes+maxForgotten {
		return fmt.Errorf("it lists more than %d nodes", MaxNodes)
	}
	for i := range g.Cards {
		if err := g.Cards[i].check(); err != nil {
			return err
		}
	}
	return g.Claims.check()
}

// Encode returns the message as it travels.
func (g Gossip) Encode() []byte {
	data, _ := json.Marshal(g) // it holds nothing that could fail
	return data
}

// ParseGossip is the inverse of [Gossip.Encode], and checks the result.
func ParseGossip(data []byte) (g Gossip, err error) {
	if err = json.Unmarshal(data, &g); err == nil {
		err = g.Check()
	}
	if err != nil {
		return Gossip{}, fmt.Errorf("malformed gossip: %w", err)
	}
	return g, nil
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
func (l *Layout) Revise(card Card, now int64) Gossip {
	card.Revision = min(MaxEpoch, max(card.Revision+1, now))
	l.cards[l.self] = &card
	return Gossip{From: l.self, Cards: []Card{card}}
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
func (l *Layout) Whole() Gossip {
	g := Gossip{From: l.self, Claims: slices.Clip(l.claims)}
	for _, id := range slices.Sorted(maps.Keys(l.cards)) {
		g.Cards = append(g.Cards, *l.cards[id])
	}
	return g
}

// Trusts reports whether a gossip message comes from this cluster: from a member, or
// from a node that has heard of this one since it was last reset. Any other
// needs CLUSTER MEET, so that two clusters never merge because an address was reused.
func (l *Layout) Trusts(g Gossip) bool {
	known, theirs, ours := l.cards[g.From], g.Card(g.From), g.Card(l.self)
	switch {
	case g.From == l.self:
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
	// News is the part of the gossip message that was not known.
	News Gossip
	// Lost lists the slots that this node's shard held before and holds no more.
	Lost []int
	// Own is a card of this node's that is later than the one it has: it was
	// forgotten, or has restarted from an outdated file.
	Own *Card
}

// Merge takes in whatever is later than what the layout holds.
func (l *Layout) Merge(g Gossip) (out Outcome) {
	out.News.From = l.self
	for _, card := range g.Cards {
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
	if len(g.Claims) > 0 {
		l.claims, out.News.Claims, out.Lost = l.claims.merge(g.Claims, l.Self().Shard)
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
