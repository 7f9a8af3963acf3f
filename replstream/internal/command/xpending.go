package command

import (
	"math"
	"slices"

	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/replstream/internal/store"
)

// keyAndGroup reads the arguments "key group".
func (s *Session) keyAndGroup(args [][]byte) (e store.Entry, group *store.Group, err error) {
	if e, err = s.typed(args[1], store.TypeStream); err != nil {
		return e, nil, err
	}
	if group = groupOf(&e, args[2]); group == nil {
		err = errNoGroup(args[1], args[2])
	}
	return e, group, err
}

func xack(s *Session, args [][]byte) error {
	e, err := s.typed(args[1], store.TypeStream)
	if err != nil {
		return err
	}
	group := groupOf(&e, args[2])
	if group == nil {
		return s.count(0)
	}
	ids, err := parseIDs(args[3:])
	if err != nil {
		return err
	}
	acknowledged := 0
	for _, id := range ids {
		if p := group.Pending.Find(id); p != nil {
			e.EditStream()
			group.Acknowledge(p)
			acknowledged++
		}
	}
	s.bookkept(args[1], "", acknowledged)
	return s.count(acknowledged)
}

type pendingQuery struct {
	minIdleMs, count int64
	first, last      store.StreamID
	consumer         []byte
}

func parsePendingQuery(rest options) (q pendingQuery, err error) {
	if len(rest) < 3 || len(rest) > 6 {
		return q, errSyntax
	}
	if rest.flag("idle") {
		if q.minIdleMs, err = parseInt(rest.next()); err != nil {
			return q, err
		}
		if len(rest) < 3 {
			return q, errSyntax
		}
	}
	if len(rest) > 3 {
		q.consumer = rest[3]
	}
	if q.count, err = parseInt(rest[2]); err == nil {
		q.first, q.last, err = parseIDRange(rest[0], rest[1])
	}
	return q, err
}

func xpending(s *Session, args [][]byte) (err error) {
	var q pendingQuery
	if len(args) > 3 {
		if q, err = parsePendingQuery(args[3:]); err != nil {
			return err
		}
	}
	_, group, err := s.keyAndGroup(args)
	if err != nil {
		return err
	}
	if len(args) == 3 {
		s.replyPendingSummary(group)
		return nil
	}
	pending := &group.Pending
	if consumer := group.Consumer(string(q.consumer)); consumer != nil && q.consumer != nil {
		pending = &consumer.Pending
	} else if q.consumer != nil {
		pending = &store.PendingList{}
	}
	mark, listed := s.Len(), 0
	for p := range pending.From(q.first) {
		if int64(listed) >= q.count || p.ID.Compare(q.last) > 0 {
			break
		}
		if s.idleMs(p) >= q.minIdleMs {
			s.Array(4)
			s.replyID(p.ID)
			s.BulkString(p.Consumer.Name)
			s.Int(s.idleMs(p))
			s.Int(p.Deliveries)
			listed++
		}
	}
	s.InsertHeader(mark, resp.KindArray, listed)
	return nil
}

func (s *Session) idleMs(p *store.Pending) int64 { return max(0, s.nowMs()-p.DeliveredMs) }

func (s *Session) replyPendingSummary(group *store.Group) {
	n := group.Pending.Len()
	s.Array(4)
	s.Int(int64(n))
	if n == 0 {
		s.Null()
		s.Null()
		s.NullArray()
		return
	}
	s.replyID(group.Pending.At(0).ID)
	s.replyID(group.Pending.At(n - 1).ID)
	busy := slices.DeleteFunc(group.Consumers(), func(c *store.Consumer) bool { return c.Pending.Len() == 0 })
	s.Array(len(busy))
	for _, consumer := range busy {
		s.Array(2)
		s.BulkString(consumer.Name)
		s.BulkInt(int64(consumer.Pending.Len()))
	}
}

// A claim is what XCLAIM and XAUTOCLAIM do to each entry they consider.
type claim struct {
	entry    store.Entry
	group    *store.Group
	consumer []byte

	minIdleMs     int64
	deliveredMs   int64
	deliveries    int64 // negative: count this one
	force, justID bool

	claimed int
	gone    []store.StreamID // pending, but no longer in the stream
}

// consider claims an entry if it qualifies, and writes it to the reply.
func (c *claim) consider(s *Session, id store.StreamID) {
	p := c.group.Pending.Find(id)
	at, exists := c.entry.Stream().Position(id)
	if p != nil && !exists {
		c.entry.EditStream()
		c.group.Acknowledge(p)
		c.gone = append(c.gone, id)
		s.bookkept(c.entry.Key(), "", 1)
		s.propagate("XACK", c.entry.Key(), []byte(c.group.Name), s.idText(id))
	}
	if !exists || p == nil && !c.force || p != nil && s.idleMs(p) < c.minIdleMs {
		return
	}
	deliveries := c.deliveries
	if deliveries < 0 {
		if deliveries = 1; p != nil {
			deliveries = p.Deliveries
		}
		if !c.justID {
			deliveries++
		}
	}
	to := s.beginDelivery(&c.entry, c.group, c.consumer)
	to.assign(id, c.deliveredMs, deliveries)
	if c.justID {
		s.replyID(id)
	} else {
		s.replyEntry(to.stream.At(at))
	}
	c.claimed++
}

func parseClaimNumber(arg []byte, what, command string) (int64, error) {
	n, ok := resp.ParseInt(arg)
	if !ok {
		return 0, errorf("Invalid %s argument for %s", what, command)
	}
	return n, nil
}

// parseOptions reads what follows the IDs of XCLAIM.
func (c *claim) parseOptions(rest options, nowMs int64) (lastID store.StreamID, err error) {
	c.deliveredMs, c.deliveries = nowMs, -1
	for rest.more() && err == nil {
		switch {
		case rest.flag("force"):
			c.force = true
		case rest.flag("justid"):
			c.justID = true
		case rest.with("idle", 1):
			c.deliveredMs, err = parseClaimNumber(rest.next(), "IDLE option", "XCLAIM")
			c.deliveredMs = nowMs - c.deliveredMs
		case rest.with("time", 1):
			c.deliveredMs, err = parseClaimNumber(rest.next(), "TIME option", "XCLAIM")
		case rest.with("retrycount", 1):
			c.deliveries, err = parseClaimNumber(rest.next(), "RETRYCOUNT option", "XCLAIM")
		case rest.with("lastid", 1):
			lastID, err = parseID(rest.next(), 0)
		default:
			err = errorf("Unrecognized XCLAIM option '%s'", rest.next())
		}
	}
	if c.deliveredMs < 0 || c.deliveredMs > nowMs {
		c.deliveredMs = nowMs
	}
	return lastID, err
}

func xclaim(s *Session, args [][]byte) (err error) {
	c := claim{consumer: args[3]}
	if c.entry, c.group, err = s.keyAndGroup(args); err != nil {
		return err
	}
	if c.minIdleMs, err = parseClaimNumber(args[4], "min-idle-time", "XCLAIM"); err != nil {
		return err
	}
	var ids []store.StreamID
	for _, arg := range args[5:] {
		id, err := parseID(arg, 0)
		if err != nil {
			break
		}
		ids = append(ids, id)
	}
	lastID, err := c.parseOptions(args[5+len(ids):], s.nowMs())
	if err != nil {
		return err
	}
	if lastID.Compare(c.group.LastID) > 0 {
		c.entry.EditStream()
		c.group.LastID = lastID
		s.propagatePlace(args[1], c.group)
	}
	mark := s.Len()
	for _, id := range ids {
		c.consider(s, id)
	}
	s.InsertHeader(mark, resp.KindArray, c.claimed)
	return nil
}

// XAUTOCLAIM looks at this many pending entries for each that it may claim.
const autoclaimAttempts = 10

func (c *claim) parseAuto(args [][]byte) (next store.StreamID, count int64, err error) {
	if c.minIdleMs, err = parseClaimNumber(args[4], "min-idle-time", "XAUTOCLAIM"); err == nil {
		next, err = parseIDBound(args[5], head)
	}
	count = 100
	for rest := options(args[6:]); rest.more() && err == nil; {
		switch {
		case rest.flag("justid"):
			c.justID = true
		case rest.with("count", 1):
			if count, err = parseBetween(rest.next(), 1, math.MaxInt64/16); err != nil {
				err = errorf("COUNT must be > 0")
			}
		default:
			err = errSyntax
		}
	}
	return next, count, err
}

func xautoclaim(s *Session, args [][]byte) error {
	c := claim{consumer: args[3], deliveredMs: s.nowMs(), deliveries: -1}
	next, count, err := c.parseAuto(args)
	if err != nil {
		return err
	}
	if c.entry, c.group, err = s.keyAndGroup(args); err != nil {
		return err
	}
	mark, pending := s.Len(), &c.group.Pending
	at := pending.Before(next)
	for left := count * autoclaimAttempts; left > 0 && int64(c.claimed+len(c.gone)) < count && at < pending.Len(); left-- {
		before := pending.Len()
		if c.consider(s, pending.At(at).ID); pending.Len() == before {
			at++
		}
	}
	if next = (store.StreamID{}); at < pending.Len() {
		next = pending.At(at).ID
	}
	s.insertCursor(mark, 3, s.idText(next), c.claimed)
	s.Array(len(c.gone))
	for _, id := range c.gone {
		s.replyID(id)
	}
	return nil
}
