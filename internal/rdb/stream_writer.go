package rdb

import "encoding/binary"

// The value of a [KindStream] key is appended in parts, so that a large one
// need never be whole in memory:
//
//	AppendLen(nodes), then for each node: NodeEncoder.Append
//	AppendStreamCounters
//	AppendLen(groups), then for each group:
//	    AppendGroup
//	    AppendLen(pending), then for each: AppendPending
//	    AppendLen(consumers), then for each:
//	        AppendConsumer
//	        AppendLen(its pending), then for each: AppendRawID

// NodeIsFull applies Redis's default limits to a node of a stream.
func NodeIsFull(entries, bytes int) bool { return entries >= 100 || bytes >= 4096 }

// A NodeEncoder encodes the nodes of streams, reusing its memory.
type NodeEncoder struct{ pack listpackBuilder }

// Append appends a node that holds one or more entries.
func (n *NodeEncoder) Append(b []byte, entries []StreamEntry) []byte {
	b = AppendRawID(AppendLen(b, rawIDBytes), entries[0].ID)
	return AppendString(b, n.pack.streamNode(entries))
}

func (b *listpackBuilder) streamNode(entries []StreamEntry) []byte {
	base := entries[0]
	b.reset()
	b.int(int64(len(entries)))
	b.int(0)
	b.int(int64(len(base.Fields) / 2))
	for i := 0; i < len(base.Fields); i += 2 {
		b.string(base.Fields[i])
	}
	b.int(0)
	for _, entry := range entries {
		before := b.count
		flags, from, stride := 0, 0, 1
		if sameFields(entry.Fields, base.Fields) {
			flags, from, stride = entrySameFields, 1, 2
		}
		b.int(int64(flags))
		b.int(int64(entry.ID.Ms - base.ID.Ms))
		b.int(int64(entry.ID.Seq - base.ID.Seq))
		if flags == 0 {
			b.int(int64(len(entry.Fields) / 2))
		}
		for i := from; i < len(entry.Fields); i += stride {
			b.string(entry.Fields[i])
		}
		b.int(int64(b.count - before))
	}
	return b.finish()
}

func sameFields(a, b [][]byte) bool {
	if len(a) != len(b) {
		return false
	}
	for i := 0; i < len(a); i += 2 {
		if string(a[i]) != string(b[i]) {
			return false
		}
	}
	return true
}

// StreamCounters is what a stream records besides its entries and groups.
type StreamCounters struct {
	Len                           int
	FirstID, LastID, MaxDeletedID StreamID
	EntriesAdded                  uint64
}

// AppendStreamCounters appends what follows the nodes of a stream.
func AppendStreamCounters(b []byte, c StreamCounters) []byte {
	b = appendID(appendID(appendID(AppendLen(b, c.Len), c.LastID), c.FirstID), c.MaxDeletedID)
	return appendLength(b, c.EntriesAdded)
}

// AppendGroup begins a consumer group.
func AppendGroup(b []byte, name string, lastID StreamID, entriesRead int64) []byte {
	return appendLength(appendID(AppendString(b, name), lastID), uint64(entriesRead))
}

// AppendPending appends a pending entry of a group.
func AppendPending(b []byte, id StreamID, deliveredAt int64, deliveries uint64) []byte {
	return appendLength(binary.LittleEndian.AppendUint64(AppendRawID(b, id), uint64(deliveredAt)), deliveries)
}

// AppendConsumer begins a consumer.
func AppendConsumer(b []byte, name string, seenAt int64) []byte {
	return binary.LittleEndian.AppendUint64(AppendString(b, name), uint64(seenAt))
}

func appendID(b []byte, id StreamID) []byte { return appendLength(appendLength(b, id.Ms), id.Seq) }

// AppendRawID appends an id in its fixed-size form.
func AppendRawID(b []byte, id StreamID) []byte {
	return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(b, id.Ms), id.Seq)
}
