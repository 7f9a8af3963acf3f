package command

import (
	"math"

	"github.com/picket-ha/picket/internal/acl"
	"github.com/picket-ha/picket/replstream/internal/store"
)

var ttlCommands = family{"generic", acl.Keyspace, []spec{
	{"expire", -3, writes | fast, keyW, expire(inSeconds), "key seconds [NX|XX|GT|LT]", "Sets how long a key lives."},
	{"pexpire", -3, writes | fast, keyW, expire(inMilliseconds), "key milliseconds [NX|XX|GT|LT]", "Sets how long a key lives."},
	{"expireat", -3, writes | fast, keyW, expire(atSecond), "key unix-seconds [NX|XX|GT|LT]", "Sets when a key expires."},
	{"pexpireat", -3, writes | fast, keyW, expire(atMillisecond), "key unix-milliseconds [NX|XX|GT|LT]", "Sets when a key expires."},
	{"persist", 2, writes | fast, keyW, persist, "key", "Keeps a key from expiring."},
	{"ttl", 2, reads | fast, keyR, timeToLive(inSeconds), "key", "Returns the seconds that a key has left."},
	{"pttl", 2, reads | fast, keyR, timeToLive(inMilliseconds), "key", "Returns the milliseconds that a key has left."},
	{"expiretime", 2, reads | fast, keyR, timeToLive(atSecond), "key", "Returns when a key expires, in Unix seconds."},
	{"pexpiretime", 2, reads | fast, keyR, timeToLive(atMillisecond), "key", "Returns when a key expires, in Unix milliseconds."},
}}

// An expiryUnit says how to read a number as a deadline.
type expiryUnit struct {
	ms      int64
	fromNow bool
}

var (
	inSeconds      = expiryUnit{1000, true}
	inMilliseconds = expiryUnit{1, true}
	atSecond       = expiryUnit{1000, false}
	atMillisecond  = expiryUnit{1, false}
)

func (u expiryUnit) origin(s *Session) int64 {
	if u.fromNow {
		return s.nowMs()
	}
	return 0
}

// parseDeadline returns Unix milliseconds. It refuses a number below lowest.
func (s *Session) parseDeadline(arg []byte, unit expiryUnit, lowest int64) (int64, error) {
	n, err := parseInt(arg)
	if err != nil {
		return 0, err
	}
	if n < max(lowest, math.MinInt64/unit.ms) || n > (math.MaxInt64-unit.origin(s))/unit.ms {
		return 0, errorf("invalid expire time in '%s' command", s.running.name)
	}
	return unit.origin(s) + n*unit.ms, nil
}

// expiryConditions are the options of EXPIRE.
type expiryConditions struct{ ifNone, ifAny, ifLater, ifSooner bool }

func parseExpiryConditions(rest options) (c expiryConditions, err error) {
	for rest.more() {
		switch {
		case rest.flag("nx"):
			c.ifNone = true
		case rest.flag("xx"):
			c.ifAny = true
		case rest.flag("gt"):
			c.ifLater = true
		case rest.flag("lt"):
			c.ifSooner = true
		default:
			return c, errorf("Unsupported option %s", rest.next())
		}
	}
	if c.ifNone && (c.ifAny || c.ifLater || c.ifSooner) {
		return c, errorf("NX and XX, GT or LT options at the same time are not compatible")
	}
	if c.ifLater && c.ifSooner {
		return c, errorf("GT and LT options at the same time are not compatible")
	}
	return c, nil
}

func (c expiryConditions) allow(current, wanted int64) bool {
	if current == store.NoDeadline {
		return !c.ifAny && !c.ifLater
	}
	return !c.ifNone && (!c.ifLater || wanted > current) && (!c.ifSooner || wanted < current)
}

func expire(unit expiryUnit) Handler {
	return func(s *Session, args [][]byte) error {
		conditions, err := parseExpiryConditions(args[3:])
		if err != nil {
			return err
		}
		deadline, err := s.parseDeadline(args[2], unit, math.MinInt64)
		if err != nil {
			return err
		}
		e := s.lookup(args[1])
		if !e.Exists() || !conditions.allow(e.Deadline(), deadline) {
			return s.count(0)
		}
		s.expireAt(&e, deadline)
		return s.count(1)
	}
}

// hasPassed reports whether a key given this deadline is deleted on the spot.
// In a stream it never is: whoever wrote that also wrote the deletion.
func (s *Session) hasPassed(deadline int64) bool { return deadline <= s.nowMs() && !s.applying }

func (s *Session) expireAt(e *store.Entry, deadline int64) {
	if s.hasPassed(deadline) {
		s.delete(e)
		s.propagate("DEL", e.Key())
		return
	}
	e.SetDeadline(max(1, deadline))
	s.modified(e, genericEvent, "expire", 1)
	s.propagate("PEXPIREAT", e.Key(), s.digits(deadline))
}

func persist(s *Session, args [][]byte) error {
	e := s.lookup(args[1])
	return s.flag(s.persist(&e))
}

func (s *Session) persist(e *store.Entry) bool {
	if e.Deadline() == store.NoDeadline {
		return false
	}
	e.SetDeadline(store.NoDeadline)
	s.modified(e, genericEvent, "persist", 1)
	s.propagate("PERSIST", e.Key())
	return true
}

func timeToLive(unit expiryUnit) Handler {
	return func(s *Session, args [][]byte) error {
		e := s.peek(args[1])
		if !e.Exists() {
			return s.count(-2)
		}
		if e.Deadline() == store.NoDeadline {
			return s.count(-1)
		}
		ms := uint64(max(0, e.Deadline()-unit.origin(s)))
		s.Int(int64((ms + uint64(unit.ms)/2) / uint64(unit.ms)))
		return nil
	}
}
