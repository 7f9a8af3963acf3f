package layout

import (
	"maps"
	"slices"
	"strings"

	"github.com/picket-ha/picket/internal/slots"
)

// A View is a layout arranged for routing and for replies. It never changes.
type View struct {
	// Shards is sorted by id.
	Shards []*Shard
	// Assigned counts the slots that have an owner, whatever the hints say.
	Assigned int
	// Epoch is the highest of any claim.
	Epoch int64

	byID   map[string]*Shard
	owners [slots.Count]uint16 // 1 more than a position in Shards, or 0
}

// A Shard is the nodes that share an id, with their slots.
type Shard struct {
	ID string
	// Nodes has the primary first, and the rest by id.
	Nodes []*Card
	// Primary is nil if none of the nodes has ever led.
	Primary *Card
	Slots   []slots.Range
	// Epoch is the highest of its claims.
	Epoch int64
}

// View arranges the layout. A slot whose shard has no node left has no owner.
// hints overrides the owners of some slots; an empty shard id stands for none.
func (l *Layout) View(hints map[int]string) *View {
	v := &View{byID: map[string]*Shard{}}
	for _, card := range l.cards {
		if card.Forgotten {
			continue
		}
		shard := v.byID[card.Shard]
		if shard == nil {
			shard = &Shard{ID: card.Shard}
			v.byID[shard.ID] = shard
		}
		shard.Nodes, shard.Epoch = append(shard.Nodes, card), max(shard.Epoch, card.ConfigEpoch)
		if card.Led > 0 && (shard.Primary == nil || card.outranks(shard.Primary)) {
			shard.Primary = card
		}
	}
	positions := map[string]uint16{}
	for i, id := range slices.Sorted(maps.Keys(v.byID)) {
		shard := v.byID[id]
		shard.sortNodes()
		v.Shards, v.Epoch, positions[id] = append(v.Shards, shard), max(v.Epoch, shard.Epoch), uint16(i+1)
	}
	for _, span := range l.claims {
		v.Epoch = max(v.Epoch, span.Epoch)
		if position := positions[span.Shard]; position > 0 && !span.Released {
			shard := v.Shards[position-1]
			shard.Epoch, v.Assigned = max(shard.Epoch, span.Epoch), v.Assigned+span.Len()
			for slot := span.First; slot <= span.Last; slot++ {
				v.owners[slot] = position
			}
		}
	}
	for slot, shard := range hints {
		v.owners[slot] = positions[shard]
	}
	v.listSlots()
	return v
}

func (v *View) listSlots() {
	for first, end := 0, 0; first < slots.Count; first = end {
		for end < slots.Count && v.owners[end] == v.owners[first] {
			end++
		}
		if shard := v.Owner(first); shard != nil {
			shard.Slots = append(shard.Slots, slots.Range{First: first, Last: end - 1})
		}
	}
}

func (s *Shard) sortNodes() {
	slices.SortFunc(s.Nodes, func(a, b *Card) int {
		switch s.Primary {
		case a:
			return -1
		case b:
			return 1
		}
		return strings.Compare(a.ID, b.ID)
	})
}

// Owner returns the shard that serves a slot, or nil.
func (v *View) Owner(slot int) *Shard {
	if position := v.owners[slot]; position > 0 {
		return v.Shards[position-1]
	}
	return nil
}

// Shard returns the shard with that id, or nil.
func (v *View) Shard(id string) *Shard { return v.byID[id] }

// SlotCount returns the number of the shard's slots.
func (s *Shard) SlotCount() (count int) {
	for _, r := range s.Slots {
		count += r.Len()
	}
	return count
}
