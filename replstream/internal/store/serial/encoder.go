package serial

import (
	"io"

	"github.com/picket-ha/picket/internal/rdb"
	"github.com/picket-ha/picket/replstream/internal/store"
)

// A piece takes some tens of microseconds to encode.
const (
	pieceBytes    = 32 << 10
	nodesPerCount = 32
)

// An Encoder writes frozen collections as records of a snapshot, a piece at a
// time. The keyspace may change during each write. After a write has failed,
// the encoder does not touch the collection again.
type Encoder struct {
	out  io.Writer // nil leaves everything in buf
	buf  []byte
	err  error
	node rdb.NodeEncoder
}

// NewEncoder returns an Encoder that writes to out, at times nothing.
func NewEncoder(out io.Writer) *Encoder { return &Encoder{out: out} }

// Encode writes a key of a database. The end of it may wait for Flush.
func (e *Encoder) Encode(db int, f *store.Frozen) error {
	e.buf = rdb.AppendKey(rdb.AppendSelectDB(e.buf, db), kinds[f.Type], f.Key, max(0, f.Deadline))
	if f.Stream != nil {
		e.stream(f)
		return e.err
	}
	e.buf = rdb.AppendLen(e.buf, f.Len)
	for field, value := range f.Elements {
		if !e.put(appendElement(e.buf, f.Type, field, value)) {
			break
		}
	}
	return e.err
}

// Flush writes what has been encoded.
func (e *Encoder) Flush() error {
	if e.out != nil && e.err == nil {
		_, e.err = e.out.Write(e.buf)
		e.buf = e.buf[:0]
	}
	return e.err
}

// put takes the buffer back with something appended, and reports whether to go on.
func (e *Encoder) put(buf []byte) bool {
	e.buf = buf
	return len(buf) < pieceBytes || e.Flush() == nil
}

func (e *Encoder) stream(f *store.Frozen) {
	s := f.Stream
	if !e.countNodes(f) || !e.nodes(s) {
		return
	}
	e.buf = rdb.AppendStreamCounters(e.buf, rdb.StreamCounters{
		Len: f.Len, EntriesAdded: s.EntriesAdded,
		FirstID: rdb.StreamID(s.FirstID), LastID: rdb.StreamID(s.LastID), MaxDeletedID: rdb.StreamID(s.MaxDeletedID),
	})
	if !e.put(rdb.AppendLen(e.buf, len(s.Groups))) {
		return
	}
	for i := range s.Groups {
		if !e.group(&s.Groups[i]) {
			return
		}
	}
}

// countNodes takes a pass of its own, because the number precedes the nodes.
func (e *Encoder) countNodes(f *store.Frozen) bool {
	nodes, entries, size := 0, 0, 0
	for _, fields := range f.Stream.Entries {
		if entries, size = entries+1, size+len(fields); !rdb.NodeIsFull(entries, size) {
			continue
		}
		if nodes, entries, size = nodes+1, 0, 0; nodes%nodesPerCount == 0 && e.Flush() != nil {
			return false
		}
	}
	return e.put(rdb.AppendLen(e.buf, nodes+min(entries, 1)))
}

func (e *Encoder) nodes(s *store.FrozenStream) bool {
	var (
		entries []rdb.StreamEntry
		words   [][]byte
		size    int
	)
	for id, fields := range s.Entries {
		start := len(words)
		for word := range fields.All() {
			words = append(words, word)
		}
		entries = append(entries, rdb.StreamEntry{ID: rdb.StreamID(id), Fields: words[start:]})
		if size += len(fields); !rdb.NodeIsFull(len(entries), size) {
			continue
		}
		if !e.put(e.node.Append(e.buf, entries)) {
			return false
		}
		entries, words, size = entries[:0], words[:0], 0
	}
	return len(entries) == 0 || e.put(e.node.Append(e.buf, entries))
}

func (e *Encoder) group(g *store.FrozenGroup) bool {
	e.buf = rdb.AppendLen(rdb.AppendGroup(e.buf, g.Name, rdb.StreamID(g.LastID), g.EntriesRead), g.Pending.Len())
	for p := range g.Pending.From(store.StreamID{}) {
		if !e.put(rdb.AppendPending(e.buf, rdb.StreamID(p.ID), p.DeliveredMs, uint64(p.Deliveries))) {
			return false
		}
	}
	e.buf = rdb.AppendLen(e.buf, len(g.Consumers))
	for _, c := range g.Consumers {
		if !e.put(rdb.AppendLen(rdb.AppendConsumer(e.buf, c.Name, c.SeenMs), c.Pending.Len())) {
			return false
		}
		for p := range c.Pending.From(store.StreamID{}) {
			if !e.put(rdb.AppendRawID(e.buf, rdb.StreamID(p.ID))) {
				return false
			}
		}
	}
	return true
}
