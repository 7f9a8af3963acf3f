package discovery

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/picket-ha/picket/internal/slots"
	"github.com/picket-ha/picket/internal/view"
)

// Unread is a cluster of which no node has answered yet.
func Unread(name, seed string) view.Cluster {
	return view.Cluster{
		Name: name, Seed: seed,
		Shards: []view.Shard{}, Unassigned: []slots.Range{}, Migrations: []view.Migration{}, Problems: []view.Problem{},
	}
}

// describe puts the picture into the snapshot's form. It shares no slice with earlier snapshots.
func (t *Tracker) describe(now time.Time) {
	var owned []slots.Range
	shards := make([]view.Shard, len(t.picture.Shards))
	for i, s := range t.picture.Shards {
		shards[i] = view.Shard{ID: s.ID, Group: view.ShardGroup(t.name, s.ID), Slots: slices.SortedFunc(slices.Values(s.Slots), byFirst)}
		if owned = append(owned, s.Slots...); len(s.Slots) == 0 {
			shards[i].Slots = []slots.Range{}
		}
	}
	first := func(s view.Shard) int {
		if len(s.Slots) == 0 {
			return slots.Count
		}
		return s.Slots[0].First
	}
	slices.SortStableFunc(shards, func(a, b view.Shard) int { return first(a) - first(b) })
	t.shown.Informant, t.shown.ReadAt = t.informant, now
	t.shown.Shards, t.shown.Unassigned, t.shown.Migrations = shards, gaps(owned), t.migrations(now)
}

func byFirst(a, b slots.Range) int { return a.First - b.First }

// gaps lists the slots that are in none of the ranges.
func gaps(owned []slots.Range) []slots.Range {
	slices.SortFunc(owned, byFirst)
	free, next := []slots.Range{}, 0
	for _, r := range append(owned, slots.Range{First: slots.Count, Last: slots.Count}) {
		if r.First > next {
			free = append(free, slots.Range{First: next, Last: r.First - 1})
		}
		next = max(next, r.Last+1)
	}
	return free
}

// migrations joins the two ends of each move. Either may be there alone.
func (t *Tracker) migrations(now time.Time) []view.Migration {
	earlier, open := map[view.Migration]time.Time{}, map[view.Migration]bool{}
	for _, m := range t.shown.Migrations {
		earlier[view.Migration{Slot: m.Slot, From: m.From, To: m.To}] = m.Since
	}
	for _, s := range t.picture.Shards {
		for _, move := range s.Moves {
			m := view.Migration{Slot: move.Slot, From: view.ShardGroup(t.name, s.ID), To: view.ShardGroup(t.name, move.Shard)}
			if move.Importing {
				m.From, m.To = m.To, m.From
			}
			m.Since = cmp.Or(earlier[m], now)
			open[m] = true
		}
	}
	list := slices.AppendSeq([]view.Migration{}, maps.Keys(open))
	slices.SortFunc(list, func(a, b view.Migration) int {
		return cmp.Or(a.Slot-b.Slot, cmp.Compare(a.From, b.From), cmp.Compare(a.To, b.To))
	})
	return list
}
