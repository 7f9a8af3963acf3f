package command

import (
	"math"

	"github.com/picket-ha/picket/replstream/internal/store"
)

func (s *Session) intField(name string, n int64) {
	s.BulkString(name)
	s.Int(n)
}

func (s *Session) stringField(name, value string) {
	s.BulkString(name)
	s.BulkString(value)
}

func (s *Session) idField(name string, id store.StreamID) {
	s.BulkString(name)
	s.replyID(id)
}

func (s *Session) optionalField(name string, n int64, known bool) {
	if s.BulkString(name); known {
		s.Int(n)
	} else {
		s.Null()
	}
}

// parseFull reads "FULL [COUNT n]", and returns how many items to list.
func parseFull(args [][]byte) (count int64, err error) {
	const defaultCount = 10
	rest := options(args[3:])
	if !rest.flag("full") || rest.more() && (len(rest) != 2 || !rest.flag("count")) {
		return 0, errSubcommandSyntax(args)
	}
	if !rest.more() {
		return defaultCount, nil
	}
	if count, err = parseInt(rest.next()); count == 0 {
		return math.MaxInt64, err
	}
	return either(count < 0, defaultCount, count), err
}

func xinfoStream(s *Session, args [][]byte) error {
	e, err := s.existing(args[2], store.TypeStream)
	full, count := len(args) > 3, int64(0)
	if err == nil && full {
		count, err = parseFull(args)
	}
	if err != nil {
		return err
	}
	stream, groups := e.Stream(), e.Stream().Groups()
	batches := int64(stream.Len()+trimBatch-1) / trimBatch

	s.Map(either(full, 9, 10))
	s.intField("length", int64(stream.Len()))
	s.intField("radix-tree-keys", batches) // clients expect these two, though there is no such tree
	s.intField("radix-tree-nodes", batches+1)
	s.idField("last-generated-id", stream.LastID)
	s.idField("max-deleted-entry-id", stream.MaxDeletedID)
	s.intField("entries-added", int64(stream.EntriesAdded))
	s.idField("recorded-first-entry-id", stream.FirstID())
	if full {
		s.BulkString("entries")
		s.replyEntries(stream, 0, atMost(count, stream.Len()), false)
		s.BulkString("groups")
		s.Array(len(groups))
		for _, group := range groups {
			s.replyFullGroup(stream, group, count)
		}
		return nil
	}
	s.intField("groups", int64(len(groups)))
	for i, name := range []string{"first-entry", "last-entry"} {
		if s.BulkString(name); stream.Len() > 0 {
			s.replyEntry(stream.At(i * (stream.Len() - 1)))
		} else {
			s.Null()
		}
	}
	return nil
}

func (s *Session) replyFullGroup(stream *store.Stream, group *store.Group, count int64) {
	s.Map(7)
	s.stringField("name", group.Name)
	s.progressFields(stream, group)
	s.pendingFields(&group.Pending, count, true)
	s.BulkString("consumers")
	consumers := group.Consumers()
	s.Array(len(consumers))
	for _, consumer := range consumers {
		s.Map(4)
		s.stringField("name", consumer.Name)
		s.intField("seen-time", consumer.SeenMs)
		s.pendingFields(&consumer.Pending, count, false)
	}
}

// progressFields writes three fields.
func (s *Session) progressFields(stream *store.Stream, group *store.Group) {
	read := group.EntriesRead
	s.idField("last-delivered-id", group.LastID)
	s.optionalField("entries-read", read, read != store.UnknownEntriesRead)
	if read == store.UnknownEntriesRead || stream.EntriesAdded == 0 || hasGapsFrom(stream, group.LastID) {
		read = entriesUpTo(stream, group.LastID)
	}
	s.optionalField("lag", int64(stream.EntriesAdded)-read, read != store.UnknownEntriesRead)
}

// pendingFields writes two fields.
func (s *Session) pendingFields(pending *store.PendingList, count int64, withConsumers bool) {
	s.intField("pel-count", int64(pending.Len()))
	s.BulkString("pending")
	n := atMost(count, pending.Len())
	s.Array(n)
	for i := range n {
		p := pending.At(i)
		s.Array(either(withConsumers, 4, 3))
		if s.replyID(p.ID); withConsumers {
			s.BulkString(p.Consumer.Name)
		}
		s.Int(p.DeliveredMs)
		s.Int(p.Deliveries)
	}
}

func xinfoGroups(s *Session, args [][]byte) error {
	e, err := s.existing(args[2], store.TypeStream)
	if err != nil {
		return err
	}
	groups := e.Stream().Groups()
	s.Array(len(groups))
	for _, group := range groups {
		s.Map(6)
		s.stringField("name", group.Name)
		s.intField("consumers", int64(len(group.Consumers())))
		s.intField("pending", int64(group.Pending.Len()))
		s.progressFields(e.Stream(), group)
	}
	return nil
}

func xinfoConsumers(s *Session, args [][]byte) error {
	_, group, err := s.namedGroup(args, errNoSuchKey)
	if err != nil {
		return err
	}
	consumers := group.Consumers()
	s.Array(len(consumers))
	for _, consumer := range consumers {
		s.Map(3)
		s.stringField("name", consumer.Name)
		s.intField("pending", int64(consumer.Pending.Len()))
		s.intField("idle", max(0, s.nowMs()-consumer.SeenMs))
	}
	return nil
}
