package command

import (
	"math"
	"slices"
	"time"

	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/replstream/internal/store"
)

// A streamRead is the arguments of XREAD or XREADGROUP.
type streamRead struct {
	count           int64
	mayWait         bool
	timeout         time.Duration
	grouped, noAck  bool
	group, consumer []byte
	keys, ids       [][]byte
}

// A readSource is one stream of a streamRead.
type readSource struct {
	store.Entry
	group       *store.Group
	after       store.StreamID
	undelivered bool // read what is new to the group, not the consumer's pending entries
}

func (s *Session) parseStreamRead(rest options) (r streamRead, err error) {
	r.grouped = s.running.flags&writes != 0
	for r.keys == nil && err == nil {
		switch {
		case rest.with("block", 1):
			r.mayWait = true
			r.timeout, err = parseTimeoutMs(rest.next())
		case rest.with("count", 1):
			r.count, err = parseInt(rest.next())
		case rest.with("group", 2):
			r.group, r.consumer = rest.next(), rest.next()
			err = r.needGroup("GROUP")
		case rest.flag("noack"):
			r.noAck = true
			err = r.needGroup("NOACK")
		case !rest.with("streams", 1):
			err = errSyntax
		case len(rest)%2 != 0:
			err = errorf("Unbalanced XREAD list of streams: for each stream key an ID or '$' must be specified.")
		default:
			r.keys, r.ids = rest[:len(rest)/2], rest[len(rest)/2:]
		}
	}
	if err == nil && r.grouped && r.group == nil {
		err = errorf("Missing GROUP option for XREADGROUP")
	}
	if r.count <= 0 {
		r.count = math.MaxInt64
	}
	return r, err
}

func (r *streamRead) needGroup(option string) error {
	if r.grouped {
		return nil
	}
	return errorf("The %s option is only supported by XREADGROUP. You called XREAD instead.", option)
}

func (r *streamRead) source(s *Session, key, id []byte) (source readSource, err error) {
	if source.Entry, err = s.typed(key, store.TypeStream); err != nil {
		return source, err
	}
	if r.grouped {
		if source.group = groupOf(&source.Entry, r.group); source.group == nil {
			return source, errNoGroup(key, r.group) + " in XREADGROUP with GROUP option"
		}
	}
	switch {
	case string(id) == "$" && r.grouped:
		err = errorf("The $ ID is meaningless in the context of XREADGROUP: you want to read the history of this consumer by specifying a proper ID, or use the > ID to get new messages. The $ ID would just return an empty result set.")
	case string(id) == ">" && !r.grouped:
		err = errorf("The > ID can be specified only when calling XREADGROUP using the GROUP <group> <consumer> option.")
	case string(id) == ">":
		source.undelivered = true
	case string(id) != "$":
		source.after, err = parseID(id, 0)
		source.undelivered = r.grouped && source.after == store.MaxStreamID
	case source.Exists():
		source.after = source.Stream().LastID
	}
	return source, err
}

func xread(s *Session, args [][]byte) error {
	r, err := s.parseStreamRead(args[1:])
	if err != nil {
		return err
	}
	sources := make([]readSource, len(r.keys))
	for i := range sources {
		if sources[i], err = r.source(s, r.keys[i], r.ids[i]); err != nil {
			return err
		}
	}
	mark, answered := s.Len(), 0
	for i := range sources {
		if r.answer(s, &sources[i]) {
			answered++
		}
	}
	switch {
	case answered > 0:
		s.InsertHeader(mark, either(s.RESP3, resp.KindMap, resp.KindArray), answered)
	case r.mayWait:
		retry := slices.Clone(args)
		for i, id := range r.ids {
			if string(id) == "$" { // it means the end as it is now, not when the wait ends
				retry[len(args)-len(r.ids)+i] = s.idText(sources[i].after)
			}
		}
		return s.block(retry, r.keys, store.TypeStream, r.timeout)
	default:
		s.NullArray()
	}
	return nil
}

// answer writes a stream's part of the reply, if it has one.
func (r *streamRead) answer(s *Session, source *readSource) bool {
	if !source.Exists() {
		return false
	}
	if source.undelivered {
		source.after = source.group.LastID
	}
	stream, rereads := source.Stream(), r.grouped && !source.undelivered
	start := stream.Through(source.after)
	stop := start + atMost(r.count, stream.Len()-start)
	if start == stop && !rereads {
		return false
	}
	var to delivery
	if r.grouped {
		to = s.beginDelivery(&source.Entry, source.group, r.consumer)
	}
	if !s.RESP3 {
		s.Array(2)
	}
	s.Bulk(source.Key())
	if rereads {
		to.repeat(source.after, r.count)
		return true
	}
	s.replyEntries(stream, start, stop, false)
	if r.grouped {
		to.deliver(start, stop, r.noAck)
	}
	return true
}

// A delivery hands entries of a stream to a consumer.
type delivery struct {
	s        *Session
	key      []byte
	stream   *store.Stream
	group    *store.Group
	consumer *store.Consumer
}

// beginDelivery creates the consumer if it is new, and notes that it was seen.
func (s *Session) beginDelivery(e *store.Entry, group *store.Group, name []byte) delivery {
	d := delivery{s, e.Key(), e.EditStream(), group, group.Consumer(string(name))}
	if d.consumer == nil {
		d.consumer = s.createConsumer(e, group, name)
	}
	d.consumer.SeenMs = s.nowMs()
	return d
}

// deliver moves the group past the entries from position start up to stop.
func (d *delivery) deliver(start, stop int, noAck bool) {
	for id := range d.stream.Range(start, stop, false) {
		if d.group.EntriesRead != store.UnknownEntriesRead && !hasGapsFrom(d.stream, id) {
			d.group.EntriesRead++
		} else if d.stream.EntriesAdded > 0 {
			d.group.EntriesRead = entriesUpTo(d.stream, id)
		}
		d.group.LastID = id
		if !noAck {
			d.assign(id, d.s.nowMs(), 1)
		}
	}
	d.s.propagatePlace(d.key, d.group)
}

// repeat replies with the consumer's own pending entries after an ID.
func (d *delivery) repeat(after store.StreamID, count int64) {
	pending := &d.consumer.Pending
	first, _ := after.Next()
	start := pending.Before(first)
	n := atMost(count, pending.Len()-start)
	d.s.Array(n)
	for i := range n {
		p := pending.At(start + i)
		if at, ok := d.stream.Position(p.ID); ok {
			d.s.replyEntry(d.stream.At(at))
			d.assign(p.ID, d.s.nowMs(), p.Deliveries+1)
		} else {
			d.s.Array(2)
			d.s.replyID(p.ID)
			d.s.NullArray()
		}
	}
}

// assign makes an entry pending for the consumer, here and on the replicas.
func (d *delivery) assign(id store.StreamID, atMs, deliveries int64) {
	d.group.Assign(store.Pending{ID: id, Consumer: d.consumer, DeliveredMs: atMs, Deliveries: deliveries})
	s := d.s
	s.bookkept(d.key, "", 1)
	s.propagate("XCLAIM", d.key, []byte(d.group.Name), []byte(d.consumer.Name), []byte("0"), s.idText(id),
		[]byte("TIME"), s.digits(atMs), []byte("RETRYCOUNT"), s.digits(deliveries), []byte("FORCE"), []byte("JUSTID"))
}

// hasGapsFrom reports whether an entry from id on may have been deleted.
func hasGapsFrom(stream *store.Stream, id store.StreamID) bool {
	deleted := stream.MaxDeletedID
	return stream.Len() > 0 && deleted.Compare(stream.FirstID()) >= 0 && deleted.Compare(id) >= 0
}

// entriesUpTo counts the entries ever added up to an ID, where the stream's
// counters allow it: at its ends.
func entriesUpTo(stream *store.Stream, id store.StreamID) int64 {
	added, length := int64(stream.EntriesAdded), int64(stream.Len())
	switch toLast := id.Compare(stream.LastID); {
	case added == 0, toLast == 0, toLast < 0 && length == 0:
		return added
	case toLast > 0, hasGapsFrom(stream, store.StreamID{}), id.Compare(stream.FirstID()) > 0:
		return store.UnknownEntriesRead
	case id == stream.FirstID():
		return added - length + 1
	}
	return added - length
}
