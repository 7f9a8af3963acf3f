package rdb

import (
	"cmp"
	"encoding/binary"
	"slices"
	"strconv"
)

// StreamID identifies an entry of a stream.
type StreamID struct{ Ms, Seq uint64 }

// Compare orders ids as a stream does.
func (id StreamID) Compare(other StreamID) int {
	return cmp.Or(cmp.Compare(id.Ms, other.Ms), cmp.Compare(id.Seq, other.Seq))
}

// Stream is a stream with its consumer groups.
type Stream struct {
	Entries      []StreamEntry // in ascending order
	LastID       StreamID
	MaxDeletedID StreamID
	EntriesAdded uint64
	Groups       []StreamGroup
}

// StreamEntry is one message.
type StreamEntry struct {
	ID     StreamID
	Fields [][]byte // fields and values in turn
}

// StreamGroup is a consumer group.
type StreamGroup struct {
	Name        []byte
	LastID      StreamID
	EntriesRead int64          // -1 if unknown
	Pending     []PendingEntry // in ascending order
	Consumers   []StreamConsumer
}

// PendingEntry is a message that was delivered but not acknowledged.
type PendingEntry struct {
	ID            StreamID
	Consumer      int   // an index into the group's Consumers
	DeliveredAt   int64 // Unix milliseconds
	DeliveryCount uint64
}

// StreamConsumer is a member of a group. Times are in Unix milliseconds.
type StreamConsumer struct {
	Name   []byte
	SeenAt int64
	// ActiveAt is -1 for never. It is not written, and equals SeenAt when read
	// from a version before 11.
	ActiveAt int64
}

const (
	entryDeleted    = 1
	entrySameFields = 2
	rawIDBytes      = 16
)

func (s *source) streamID() StreamID { return StreamID{s.length(), s.length()} }

func parseRawID(p []byte) StreamID {
	return StreamID{binary.BigEndian.Uint64(p), binary.BigEndian.Uint64(p[8:])}
}

func (s *source) stream(tag byte) *Stream {
	st := &Stream{}
	s.times(func() { s.streamNode(st) })
	if length := s.length(); length != uint64(len(st.Entries)) {
		s.failf("a stream claims %d entries but has %d", length, len(st.Entries))
	}
	st.LastID, st.EntriesAdded = s.streamID(), uint64(len(st.Entries))
	if n := len(st.Entries); n > 0 && st.Entries[n-1].ID.Compare(st.LastID) > 0 {
		s.failf("a stream has an entry beyond its last id")
	}
	if tag >= typeStreamV2 {
		s.streamID() // the first id, which the entries already give
		st.MaxDeletedID, st.EntriesAdded = s.streamID(), s.length()
	}
	s.times(func() { st.Groups = append(st.Groups, s.streamGroup(tag)) })
	return st
}

// nodeItems walks the listpack of a stream node, as cursor walks bytes.
type nodeItems struct {
	rest [][]byte
	bad  bool
}

func (n *nodeItems) take(count int64) [][]byte {
	if count < 0 || count > int64(len(n.rest)) {
		n.rest, n.bad = nil, true
		return nil
	}
	items := n.rest[:count:count]
	n.rest = n.rest[count:]
	return items
}

func (n *nodeItems) int() int64 {
	item := n.take(1)
	if item == nil {
		return 0
	}
	value, err := strconv.ParseInt(string(item[0]), 10, 64)
	n.bad = n.bad || err != nil
	return value
}

func (s *source) streamNode(st *Stream) {
	key := s.string()
	if len(key) != rawIDBytes {
		s.failf("a stream node's id has %d bytes, not %d", len(key), rawIDBytes)
		return
	}
	base := parseRawID(key)
	node := nodeItems{rest: s.listpack(nil)}
	node.take(2) // the counts of live and deleted entries
	shared := node.take(node.int())
	node.take(1)
	for len(node.rest) > 0 && !node.bad {
		flags := node.int()
		entry := StreamEntry{ID: StreamID{base.Ms + uint64(node.int()), base.Seq + uint64(node.int())}}
		if flags&entrySameFields != 0 {
			for i, value := range node.take(int64(len(shared))) {
				entry.Fields = append(entry.Fields, shared[i], value)
			}
		} else {
			entry.Fields = node.take(2 * node.int())
		}
		node.take(1) // the count that lets Redis walk backwards
		if flags&entryDeleted != 0 {
			continue
		}
		if n := len(st.Entries); n > 0 && st.Entries[n-1].ID.Compare(entry.ID) >= 0 {
			node.bad = true
		}
		st.Entries = append(st.Entries, entry)
	}
	if node.bad {
		s.failf("a stream node is damaged")
	}
}

func (s *source) streamGroup(tag byte) StreamGroup {
	const unowned = -1
	g := StreamGroup{Name: s.string(), LastID: s.streamID(), EntriesRead: -1}
	if tag >= typeStreamV2 {
		g.EntriesRead = int64(s.length())
	}
	s.times(func() {
		g.Pending = append(g.Pending, PendingEntry{
			ID: parseRawID(s.fixed(rawIDBytes)), Consumer: unowned,
			DeliveredAt: int64(s.uint64()), DeliveryCount: s.length(),
		})
	})
	slices.SortFunc(g.Pending, func(a, b PendingEntry) int { return a.ID.Compare(b.ID) })
	owned := 0
	s.times(func() {
		c := StreamConsumer{Name: s.string(), SeenAt: int64(s.uint64())}
		if c.ActiveAt = c.SeenAt; tag >= typeStreamV3 {
			c.ActiveAt = int64(s.uint64())
		}
		s.times(func() {
			i, found := slices.BinarySearchFunc(g.Pending, parseRawID(s.fixed(rawIDBytes)),
				func(p PendingEntry, id StreamID) int { return p.ID.Compare(id) })
			if !found || g.Pending[i].Consumer != unowned {
				s.failf("consumer %.64q holds an entry that is not pending for it", c.Name)
				return
			}
			g.Pending[i].Consumer = len(g.Consumers)
			owned++
		})
		g.Consumers = append(g.Consumers, c)
	})
	if owned != len(g.Pending) {
		s.failf("group %.64q has a pending entry without a consumer", g.Name)
	}
	return g
}
