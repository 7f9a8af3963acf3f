package command

import (
	"bytes"
	"math"

	"github.com/picket-ha/picket/internal/acl"
	"github.com/picket-ha/picket/replstream/internal/store"
)

var streamCommands = family{"stream", acl.Stream, []spec{
	{"xadd", -5, grows | fast, keyW, xadd, "key [NOMKSTREAM] [MAXLEN|MINID [=|~] threshold [LIMIT n]] *|id field value [field value ...]", "Appends an entry to a stream."},
	{"xtrim", -4, writes, keyW, xtrim, "key MAXLEN|MINID [=|~] threshold [LIMIT n]", "Removes the oldest entries."},
	{"xdel", -3, writes | fast, keyW, xdel, "key id [id ...]", "Removes entries."},
	{"xsetid", -3, grows | fast, keyW, xsetid, "key id [ENTRIESADDED n] [MAXDELETEDID id]", "Sets a stream's last ID."},
	{"xlen", 2, reads | fast, keyM, lengthOf(store.TypeStream), "key", "Counts the entries."},
	{"xrange", -4, reads, keyR, xrange(head), "key first last [COUNT n]", "Returns a range of entries."},
	{"xrevrange", -4, reads, keyR, xrange(tail), "key last first [COUNT n]", "Returns a range of entries, newest first."},
	{"xread", -4, reads | waits, keysOfXread, xread, "[COUNT n] [BLOCK ms] STREAMS key [key ...] id [id ...]", "Returns the entries after an ID, and can wait for one."},
	{"xreadgroup", -7, writes | waits, keysOfXread, xread, "GROUP group consumer [COUNT n] [BLOCK ms] [NOACK] STREAMS key [key ...] id [id ...]", "Delivers entries to a consumer, and can wait for one."},
	{"xack", -4, writes | fast, keyW, xack, "key group id [id ...]", "Acknowledges delivered entries."},
	{"xpending", -3, reads, keyR, xpending, "key group [[IDLE ms] first last count [consumer]]", "Lists entries that were delivered and not acknowledged."},
	{"xclaim", -6, writes | fast, keyW, xclaim, "key group consumer min-idle-ms id [id ...] [IDLE ms] [TIME unix-ms] [RETRYCOUNT n] [FORCE] [JUSTID] [LASTID id]", "Gives pending entries to another consumer."},
	{"xautoclaim", -6, writes | fast, keyW, xautoclaim, "key group consumer min-idle-ms first [COUNT n] [JUSTID]", "Finds idle pending entries and claims them."},
	{"xgroup", -2, 0, noKeys, nil, "", "Manages consumer groups."},
	{"xgroup|create", -5, grows, secondKeyW, xgroupCreate, "key group id|$ [MKSTREAM] [ENTRIESREAD n]", "Creates a consumer group."},
	{"xgroup|setid", -5, writes, secondKeyW, xgroupSetID, "key group id|$ [ENTRIESREAD n]", "Moves a group's place in its stream."},
	{"xgroup|destroy", 4, writes, secondKeyW, xgroupDestroy, "key group", "Deletes a consumer group."},
	{"xgroup|createconsumer", 5, grows, secondKeyW, xgroupCreateConsumer, "key group consumer", "Adds a consumer to a group."},
	{"xgroup|delconsumer", 5, writes, secondKeyW, xgroupDeleteConsumer, "key group consumer", "Deletes a consumer and its pending entries."},
	{"xinfo", -2, 0, noKeys, nil, "", "Describes streams."},
	{"xinfo|stream", -3, reads, secondKeyR, xinfoStream, "key [FULL [COUNT n]]", "Describes a stream."},
	{"xinfo|groups", 3, reads, secondKeyR, xinfoGroups, "key", "Describes a stream's groups."},
	{"xinfo|consumers", 4, reads, secondKeyR, xinfoConsumers, "key group", "Describes a group's consumers."},
}}

// Trimming with ~ removes whole batches, and by default only so many at once.
const (
	trimBatch        = 100
	defaultTrimLimit = 100 * trimBatch
)

// trimOptions are those of XTRIM and XADD.
type trimOptions struct {
	byLength, byID bool
	maxLength      int64
	minID          store.StreamID
	approximate    bool
	limit          int64
	hasLimit       bool
	mustExist      bool
}

// take consumes options up to the first word that is none.
func (o *trimOptions) take(rest *options, adding bool) (err error) {
	for err == nil {
		switch {
		case rest.with("maxlen", 1):
			err = o.takeThreshold(rest, true)
		case rest.with("minid", 1):
			err = o.takeThreshold(rest, false)
		case rest.with("limit", 1):
			o.hasLimit = true
			if o.limit, err = parseInt(rest.next()); o.limit < 0 {
				err = errorf("The LIMIT argument must be >= 0.")
			}
		case adding && rest.flag("nomkstream"):
			o.mustExist = true
		default:
			return nil
		}
	}
	return err
}

func (o *trimOptions) takeThreshold(rest *options, byLength bool) (err error) {
	if o.byLength || o.byID {
		return errorf("syntax error, MAXLEN and MINID options at the same time are not compatible")
	}
	if o.approximate = rest.with("~", 1); !o.approximate {
		rest.with("=", 1)
	}
	if o.byLength, o.byID = byLength, !byLength; o.byID {
		o.minID, err = parseID(rest.next(), 0)
	} else if o.maxLength, err = parseInt(rest.next()); o.maxLength < 0 {
		err = errorf("The MAXLEN argument must be >= 0.")
	}
	return err
}

func (o *trimOptions) check(s *Session, adding bool) error {
	switch trims := o.byLength || o.byID; {
	case !trims && o.limit > 0:
		return errorf("syntax error, LIMIT cannot be used without specifying a trimming strategy")
	case !trims && !adding:
		return errorf("syntax error, XTRIM must be called with a trimming strategy")
	case o.hasLimit && !o.approximate && !s.applying: // Redis turns ~ into = and leaves LIMIT in its stream
		return errorf("syntax error, LIMIT cannot be used without the special ~ option")
	}
	return nil
}

// excess returns how many of the oldest entries have to go.
func (o *trimOptions) excess(stream *store.Stream) (n int) {
	if o.byLength {
		n = stream.Len() - atMost(o.maxLength, stream.Len())
	} else if o.byID {
		n = stream.Before(o.minID)
	}
	if !o.approximate {
		return n
	}
	if limit := either(o.hasLimit, o.limit, defaultTrimLimit); limit > 0 {
		n = atMost(limit, n)
	}
	if n < stream.Len() {
		n -= n % trimBatch
	}
	return n
}

// A newID is the ID argument of XADD.
type newID struct {
	store.StreamID
	chooseMs, chooseSeq bool
}

func parseNewID(arg []byte) (id newID, err error) {
	if string(arg) == "*" {
		return newID{chooseMs: true, chooseSeq: true}, nil
	}
	if ms, ok := bytes.CutSuffix(arg, []byte("-*")); ok && !bytes.Contains(ms, []byte("-")) {
		arg, id.chooseSeq = ms, true
	}
	id.StreamID, err = parseID(arg, 0)
	return id, err
}

func (n newID) after(last store.StreamID, nowMs int64) (store.StreamID, error) {
	id := n.StreamID
	next, ok := last.Next()
	if !ok {
		return id, errorf("The stream has exhausted the last possible ID, unable to add more items")
	}
	if n.chooseMs {
		id.Ms = max(uint64(nowMs), next.Ms)
	}
	if n.chooseSeq && id.Ms == next.Ms {
		id = next
	}
	if id.Compare(last) <= 0 {
		return id, errorf("The ID specified in XADD is equal or smaller than the target stream top item")
	}
	return id, nil
}

func (s *Session) parseXadd(rest options) (o trimOptions, id newID, fields [][]byte, err error) {
	if err = o.take(&rest, true); err == nil && rest.more() {
		id, err = parseNewID(rest.next())
	}
	if err == nil {
		err = o.check(s, true)
	}
	switch {
	case err != nil:
	case len(rest) == 0 || len(rest)%2 != 0:
		err = s.errArity()
	case id.IsZero() && !id.chooseSeq:
		err = errorf("The ID specified in XADD must be greater than 0-0")
	}
	return o, id, rest, err
}

func xadd(s *Session, args [][]byte) error {
	o, wanted, fields, err := s.parseXadd(args[2:])
	if err != nil {
		return err
	}
	e, err := s.typed(args[1], store.TypeStream)
	if err != nil {
		return err
	}
	if o.mustExist && !e.Exists() {
		s.Null()
		return nil
	}
	stream := e.EditStream() // a new stream accepts any ID that got this far
	id, err := wanted.after(stream.LastID, s.nowMs())
	if err != nil {
		return err
	}
	stream.Append(id, fields)
	stream.LastID = id
	stream.EntriesAdded++
	s.modified(&e, streamEvent, "xadd", 1)

	effect := append(s.engine.words[:0], args[1])
	if n := o.excess(stream); n > 0 {
		stream.RemoveRange(0, n)
		s.notify(streamEvent, "xtrim", args[1])
		effect = append(effect, s.keep([]byte("MAXLEN")), s.digits(int64(stream.Len())))
	}
	text := s.idText(id)
	s.propagate("XADD", append(append(effect, text), fields...)...)
	s.Bulk(text)
	return nil
}

func xtrim(s *Session, args [][]byte) error {
	var o trimOptions
	rest := options(args[2:])
	if err := o.take(&rest, false); err != nil {
		return err
	}
	if rest.more() {
		return errSyntax
	}
	if err := o.check(s, false); err != nil {
		return err
	}
	e, err := s.typed(args[1], store.TypeStream)
	if err != nil {
		return err
	}
	if !e.Exists() {
		return s.count(0)
	}
	n := o.excess(e.Stream())
	if n > 0 {
		e.EditStream().RemoveRange(0, n)
		s.modified(&e, streamEvent, "xtrim", n)
		s.propagate("XTRIM", args[1], []byte("MAXLEN"), s.digits(int64(e.Len())))
	}
	return s.count(n)
}

func xdel(s *Session, args [][]byte) error {
	e, err := s.typed(args[1], store.TypeStream)
	if err != nil {
		return err
	}
	if !e.Exists() {
		return s.count(0)
	}
	ids, err := parseIDs(args[2:])
	if err != nil {
		return err
	}
	deleted := 0
	for _, id := range ids {
		if at, ok := e.Stream().Position(id); ok {
			stream := e.EditStream()
			stream.RemoveRange(at, at+1)
			if id.Compare(stream.MaxDeletedID) > 0 {
				stream.MaxDeletedID = id
			}
			deleted++
		}
	}
	if deleted > 0 {
		s.modified(&e, streamEvent, "xdel", deleted)
	}
	return s.count(deleted)
}

func parseXsetid(args [][]byte) (last, maxDeleted store.StreamID, added int64, err error) {
	last, err = parseID(args[2], 0)
	added = -1
	for rest := options(args[3:]); rest.more() && err == nil; {
		switch {
		case rest.with("entriesadded", 1):
			if added, err = parseInt(rest.next()); added < 0 {
				err = errorf("entries_added must be positive")
			}
		case rest.with("maxdeletedid", 1):
			if maxDeleted, err = parseID(rest.next(), 0); last.Compare(maxDeleted) < 0 {
				err = errorf("The ID specified in XSETID is smaller than the provided max_deleted_entry_id")
			}
		default:
			err = errSyntax
		}
	}
	return last, maxDeleted, added, err
}

func xsetid(s *Session, args [][]byte) error {
	last, maxDeleted, added, err := parseXsetid(args)
	if err != nil {
		return err
	}
	e, err := s.existing(args[1], store.TypeStream)
	if err != nil {
		return err
	}
	switch stream := e.Stream(); {
	case stream.Through(last) < stream.Len():
		return errorf("The ID specified in XSETID is smaller than the target stream top item")
	case added >= 0 && added < int64(stream.Len()):
		return errorf("The entries_added specified in XSETID is smaller than the target stream length")
	}
	stream := e.EditStream()
	stream.LastID = last
	if added >= 0 {
		stream.EntriesAdded = uint64(added)
	}
	if !maxDeleted.IsZero() {
		stream.MaxDeletedID = maxDeleted
	}
	s.bookkept(args[1], "xsetid", 1)
	s.OK()
	return nil
}

func xrange(from end) Handler {
	return func(s *Session, args [][]byte) error {
		first, last, err := parseIDRange(args[2+from], args[3-from])
		count := int64(math.MaxInt64)
		for rest := options(args[4:]); rest.more() && err == nil; {
			if err = errSyntax; rest.with("count", 1) {
				count, err = parseInt(rest.next())
			}
		}
		if err != nil {
			return err
		}
		switch e, err := s.typed(args[1], store.TypeStream); {
		case err != nil:
			return err
		case !e.Exists():
			s.Array(0)
		case count <= 0:
			s.NullArray()
		default:
			before := e.Stream().Before(first)
			inRange := max(0, e.Stream().Through(last)-before)
			start, stop := from.span(atMost(count, inRange), inRange)
			s.replyEntries(e.Stream(), before+start, before+stop, from == tail)
		}
		return nil
	}
}
