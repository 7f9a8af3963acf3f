package serial

import (
	"fmt"

	"github.com/picket-ha/picket/replstream/internal/rdb"
	"github.com/picket-ha/picket/replstream/internal/store"
)

func exportStream(s *store.Stream) *rdb.Stream {
	out := &rdb.Stream{
		Entries:      make([]rdb.StreamEntry, 0, s.Len()),
		LastID:       rdb.StreamID(s.LastID),
		MaxDeletedID: rdb.StreamID(s.MaxDeletedID),
		EntriesAdded: s.EntriesAdded,
	}
	all := make([][]byte, 0, 2*s.Len())
	for id, fields := range s.Range(0, s.Len(), false) {
		start := len(all)
		for field := range fields.All() {
			all = append(all, field)
		}
		out.Entries = append(out.Entries, rdb.StreamEntry{ID: rdb.StreamID(id), Fields: all[start:]})
	}
	for _, group := range s.Groups() {
		out.Groups = append(out.Groups, exportGroup(group))
	}
	return out
}

func exportGroup(g *store.Group) rdb.StreamGroup {
	out := rdb.StreamGroup{Name: []byte(g.Name), LastID: rdb.StreamID(g.LastID), EntriesRead: g.EntriesRead}
	numbers := map[*store.Consumer]int{}
	for number, consumer := range g.Consumers() {
		numbers[consumer] = number
		out.Consumers = append(out.Consumers, rdb.StreamConsumer{Name: []byte(consumer.Name), SeenAt: consumer.SeenMs})
	}
	for p := range g.Pending.From(store.StreamID{}) {
		out.Pending = append(out.Pending, rdb.PendingEntry{
			ID: rdb.StreamID(p.ID), Consumer: numbers[p.Consumer], DeliveredAt: p.DeliveredMs, DeliveryCount: uint64(p.Deliveries),
		})
	}
	return out
}

func checkGroups(s *rdb.Stream) error {
	groups := map[string]bool{}
	for _, group := range s.Groups {
		if groups[string(group.Name)] {
			return fmt.Errorf("consumer group %.64q occurs twice", group.Name)
		}
		groups[string(group.Name)] = true
		consumers := map[string]bool{}
		for _, consumer := range group.Consumers {
			if consumers[string(consumer.Name)] {
				return fmt.Errorf("consumer %.64q occurs twice", consumer.Name)
			}
			consumers[string(consumer.Name)] = true
		}
	}
	return nil
}

func importStream(s *store.Stream, from *rdb.Stream) {
	s.LastID, s.MaxDeletedID, s.EntriesAdded = store.StreamID(from.LastID), store.StreamID(from.MaxDeletedID), from.EntriesAdded
	for _, entry := range from.Entries {
		s.Append(store.StreamID(entry.ID), entry.Fields)
	}
	for _, saved := range from.Groups {
		group := s.AddGroup(string(saved.Name))
		group.LastID, group.EntriesRead = store.StreamID(saved.LastID), saved.EntriesRead
		consumers := make([]*store.Consumer, len(saved.Consumers))
		for i, consumer := range saved.Consumers {
			consumers[i] = group.AddConsumer(string(consumer.Name), consumer.SeenAt)
		}
		for _, entry := range saved.Pending {
			p := group.Assign(store.StreamID(entry.ID), consumers[entry.Consumer])
			p.DeliveredMs, p.Deliveries = entry.DeliveredAt, int64(entry.DeliveryCount)
		}
	}
}
