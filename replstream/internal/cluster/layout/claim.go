package layout

import (
	"fmt"
	"slices"

	"github.com/picket-ha/picket/internal/slots"
	"github.com/picket-ha/picket/internal/supervision"
)

// MaxEpoch leaves room for every later change of owner.
const MaxEpoch = 1 << 62

// A Claim is the latest word on one slot. The zero value is none.
//
// Each slot counts its own epochs. A shard that takes one slot therefore does
// not revive its outdated claims to others, and slots that were moved alike
// have equal claims, which keeps a [Span] long.
type Claim struct {
	Shard string `json:"shard"`
	Epoch int64  `json:"epoch"`
	// Released means that the shard has given the slot up, to nobody.
	Released bool `json:"released,omitempty"`
}

// Beats is the order of claims: the higher epoch, then the lower shard id.
func (c Claim) Beats(other Claim) bool {
	switch {
	case c.Shard == "" || other.Shard == "":
		return c.Shard != ""
	case c.Epoch != other.Epoch:
		return c.Epoch > other.Epoch
	case c.Released != other.Released:
		return other.Released
	}
	return c.Shard < other.Shard
}

// Next returns the claim by which a shard takes the slot, with an epoch of at least floor.
func (c Claim) Next(shard string, floor int64) Claim {
	if c.Shard == "" {
		return Claim{Shard: shard, Epoch: floor}
	}
	return Claim{Shard: shard, Epoch: min(MaxEpoch, max(floor, c.Epoch+1))}
}

// HeldBy reports whether the claim gives the slot to that shard.
func (c Claim) HeldBy(shard string) bool { return c.Shard == shard && !c.Released }

// A Span is the same claim to each slot of a range.
type Span struct {
	slots.Range
	Claim
}

// Spans lists claims in the order of their slots.
type Spans []Span

// Add appends the claim to a slot that is above all before it.
func (s Spans) Add(slot int, claim Claim) Spans { return s.addRange(slot, slot, claim) }

func (s Spans) addRange(first, last int, claim Claim) Spans {
	switch n := len(s); {
	case claim == Claim{}:
	case n > 0 && s[n-1].Last == first-1 && s[n-1].Claim == claim:
		s[n-1].Last = last
	default:
		s = append(s, Span{slots.Range{First: first, Last: last}, claim})
	}
	return s
}

// at returns the claim to a slot, and the last slot up to which that stays the same.
func (s Spans) at(slot int) (claim Claim, last int) {
	switch i, _ := slices.BinarySearchFunc(s, slot, func(span Span, slot int) int { return span.Last - slot }); {
	case i == len(s):
		return Claim{}, slots.Count - 1
	case s[i].First > slot:
		return Claim{}, s[i].First - 1
	default:
		return s[i].Claim, s[i].Last
	}
}

// Covers reports whether there is a claim to a slot.
func (s Spans) Covers(slot int) bool {
	claim, _ := s.at(slot)
	return claim != Claim{}
}

func (s Spans) check() error {
	next := 0
	for _, span := range s {
		switch {
		case span.First < next || span.Last < span.First || span.Last >= slots.Count:
			return fmt.Errorf("slots %d-%d are out of range or out of order", span.First, span.Last)
		case !supervision.IsID(span.Shard) || span.Epoch < 0 || span.Epoch > MaxEpoch:
			return fmt.Errorf("the claim to slots %s has a bad shard id or epoch", span.Range)
		}
		next = span.Last + 1
	}
	return nil
}

// AddSlot appends a slot that is above all before it.
func AddSlot(ranges []slots.Range, slot int) []slots.Range {
	if n := len(ranges); n > 0 && ranges[n-1].Last == slot-1 {
		ranges[n-1].Last = slot
		return ranges
	}
	return append(ranges, slots.Range{First: slot, Last: slot})
}
