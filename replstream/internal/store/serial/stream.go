package serial

import (
	"fmt"

	"github.com/picket-ha/picket/internal/rdb"
	"github.com/picket-ha/picket/replstream/internal/store"
)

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
			group.Assign(store.Pending{
				ID: store.StreamID(entry.ID), Consumer: consumers[entry.Consumer],
				DeliveredMs: entry.DeliveredAt, Deliveries: int64(entry.DeliveryCount),
			})
		}
	}
}
