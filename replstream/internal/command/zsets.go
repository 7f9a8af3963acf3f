package command

import (
	"math"

	"github.com/picket-ha/picket/internal/acl"
	"github.com/picket-ha/picket/replstream/internal/store"
)

const combineSyntax = "numkeys key [key ...] [WEIGHTS weight ...] [AGGREGATE SUM|MIN|MAX]"

var zsetCommands = family{"sorted-set", acl.SortedSet, []spec{
	{"zadd", -4, grows | fast, keyW, zadd, "key [NX|XX] [GT|LT] [CH] [INCR] score member [score member ...]", "Adds members to a sorted set, or changes their scores."},
	{"zincrby", 4, grows | fast, keyRW, zincrby, "key amount member", "Adds to a member's score."},
	{"zrem", -3, writes | fast, keyW, removeMembers(store.TypeSortedSet, zsetEvent, "zrem"), "key member [member ...]", "Removes members."},
	{"zcard", 2, reads | fast, keyM, lengthOf(store.TypeSortedSet), "key", "Counts the members."},
	{"zscore", 3, reads | fast, keyR, reading(store.TypeSortedSet, zscore), "key member", "Returns a member's score."},
	{"zmscore", -3, reads | fast, keyR, reading(store.TypeSortedSet, forEachArgument(zscore)), "key member [member ...]", "Returns the scores of several members."},
	{"zrank", 3, reads | fast, keyR, reading(store.TypeSortedSet, rankFrom(head)), "key member", "Returns a member's rank from the lowest."},
	{"zrevrank", 3, reads | fast, keyR, reading(store.TypeSortedSet, rankFrom(tail)), "key member", "Returns a member's rank from the highest."},
	{"zcount", 4, reads | fast, keyR, countRange(byScore), "key min max", "Counts the members in a range of scores."},
	{"zlexcount", 4, reads | fast, keyR, countRange(byLex), "key min max", "Counts the members in a range of names."},
	{"zrange", -4, reads, keyR, rangeQuery{flexible: true}.run, "key from to [BYSCORE|BYLEX] [REV] [LIMIT offset count] [WITHSCORES]", "Returns a range of members."},
	{"zrangestore", -5, grows, storeOneKey, zrangestore, "destination key from to [BYSCORE|BYLEX] [REV] [LIMIT offset count]", "Stores the result of ZRANGE."},
	{"zrevrange", -4, reads, keyR, rangeQuery{reverse: true}.run, "key first last [WITHSCORES]", "ZRANGE with REV."},
	{"zrangebyscore", -4, reads, keyR, rangeQuery{by: byScore}.run, "key min max [WITHSCORES] [LIMIT offset count]", "ZRANGE with BYSCORE."},
	{"zrevrangebyscore", -4, reads, keyR, rangeQuery{by: byScore, reverse: true}.run, "key max min [WITHSCORES] [LIMIT offset count]", "ZRANGE with BYSCORE and REV."},
	{"zrangebylex", -4, reads, keyR, rangeQuery{by: byLex}.run, "key min max [LIMIT offset count]", "ZRANGE with BYLEX."},
	{"zrevrangebylex", -4, reads, keyR, rangeQuery{by: byLex, reverse: true}.run, "key max min [LIMIT offset count]", "ZRANGE with BYLEX and REV."},
	{"zremrangebyrank", 4, writes, keyW, removeRange(byRank), "key first last", "Removes a range of ranks."},
	{"zremrangebyscore", 4, writes, keyW, removeRange(byScore), "key min max", "Removes a range of scores."},
	{"zremrangebylex", 4, writes, keyW, removeRange(byLex), "key min max", "Removes a range of names."},
	{"zpopmin", -2, writes | fast, keyRW, popSortedSet(head), "key [count]", "Removes and returns the lowest members."},
	{"zpopmax", -2, writes | fast, keyRW, popSortedSet(tail), "key [count]", "Removes and returns the highest members."},
	{"bzpopmin", -3, writes | waits | fast, keysThenTimeout, zsetPops.blocking(head), "key [key ...] seconds", "ZPOPMIN from the first key that has a member, waiting for one."},
	{"bzpopmax", -3, writes | waits | fast, keysThenTimeout, zsetPops.blocking(tail), "key [key ...] seconds", "ZPOPMAX from the first key that has a member, waiting for one."},
	{"zmpop", -4, writes, countedKeys(1, readWrite), zsetPops.fromAny, "numkeys key [key ...] MIN|MAX [COUNT n]", "Pops from the first key that has members."},
	{"bzmpop", -5, writes | waits, countedKeys(2, readWrite), zsetPops.fromAny, "seconds numkeys key [key ...] MIN|MAX [COUNT n]", "ZMPOP, waiting for a member."},
	{"zrandmember", -2, reads, keyR, randomMembers(store.TypeSortedSet, "withscores"), "key [count [WITHSCORES]]", "Returns members at random."},
	{"zscan", -3, reads, keyR, scanCollection(store.TypeSortedSet), "key cursor [MATCH pattern] [COUNT n]", "Walks the members in steps."},
	{"zinter", -3, reads, countedKeys(1, acl.Read), combineSorted(intersection), combineSyntax + " [WITHSCORES]", "Returns the members that all keys have."},
	{"zunion", -3, reads, countedKeys(1, acl.Read), combineSorted(union), combineSyntax + " [WITHSCORES]", "Returns the members that any key has."},
	{"zdiff", -3, reads, countedKeys(1, acl.Read), combineSorted(difference), "numkeys key [key ...] [WITHSCORES]", "Returns the members that only the first key has."},
	{"zinterstore", -4, grows, storeCountedKeys, storeSorted(intersection), "destination " + combineSyntax, "Stores the result of ZINTER."},
	{"zunionstore", -4, grows, storeCountedKeys, storeSorted(union), "destination " + combineSyntax, "Stores the result of ZUNION."},
	{"zdiffstore", -4, grows, storeCountedKeys, storeSorted(difference), "destination numkeys key [key ...]", "Stores the result of ZDIFF."},
	{"zintercard", -3, reads, countedKeys(1, acl.Read), zintercard, "numkeys key [key ...] [LIMIT n]", "Counts the result of ZINTER."},
}}

type zaddOptions struct {
	ifMissing, ifExists, ifHigher, ifLower bool
	countChanged, increment                bool
}

// take consumes the options in front of the scores and members.
func (o *zaddOptions) take(rest *options) error {
	for known := true; known; {
		switch {
		case rest.flag("nx"):
			o.ifMissing = true
		case rest.flag("xx"):
			o.ifExists = true
		case rest.flag("gt"):
			o.ifHigher = true
		case rest.flag("lt"):
			o.ifLower = true
		case rest.flag("ch"):
			o.countChanged = true
		case rest.flag("incr"):
			o.increment = true
		default:
			known = false
		}
	}
	switch {
	case len(*rest) == 0 || len(*rest)%2 != 0:
		return errSyntax
	case o.ifMissing && o.ifExists:
		return errorf("XX and NX options at the same time are not compatible")
	case o.ifMissing && (o.ifHigher || o.ifLower) || o.ifHigher && o.ifLower:
		return errorf("GT, LT, and/or NX options at the same time are not compatible")
	case o.increment && len(*rest) > 2:
		return errorf("INCR option supports a single increment-element pair")
	}
	return nil
}

func (o *zaddOptions) allow(exists bool, old, score float64) bool {
	if !exists {
		return !o.ifExists
	}
	return !o.ifMissing && (!o.ifHigher || score > old) && (!o.ifLower || score < old)
}

func zadd(s *Session, args [][]byte) error { return s.addScored(args, zaddOptions{}) }

func zincrby(s *Session, args [][]byte) error { return s.addScored(args, zaddOptions{increment: true}) }

func (s *Session) addScored(args [][]byte, o zaddOptions) error {
	pairs := options(args[2:])
	if err := o.take(&pairs); err != nil {
		return err
	}
	scores := make([]float64, 0, 8)
	for i := 0; i < len(pairs); i += 2 {
		score, err := parseFloat(pairs[i])
		if err != nil {
			return err
		}
		scores = append(scores, score)
	}
	e, err := s.typed(args[1], store.TypeSortedSet)
	if err != nil {
		return err
	}
	if o.increment {
		return s.incrementScore(&e, pairs[1], scores[0], &o)
	}
	changed, before := 0, e.Len()
	for i, score := range scores {
		member := pairs[2*i+1]
		if old, exists := e.SortedSet().Score(member); o.allow(exists, old, score) && (!exists || score != old) {
			e.SortedSet().Set(member, score)
			changed++
		}
	}
	if changed > 0 {
		s.modified(&e, zsetEvent, "zadd", changed)
	}
	if o.countChanged {
		return s.count(changed)
	}
	return s.count(e.Len() - before)
}

func (s *Session) incrementScore(e *store.Entry, member []byte, score float64, o *zaddOptions) error {
	old, exists := e.SortedSet().Score(member)
	if exists {
		score += old
	}
	if math.IsNaN(score) && !o.ifMissing {
		return errorf("resulting score is not a number (NaN)")
	}
	if !o.allow(exists, old, score) {
		s.Null()
		return nil
	}
	if !exists || score != old {
		e.SortedSet().Set(member, score)
		s.modified(e, zsetEvent, "zincr", 1)
	}
	s.Double(score)
	return nil
}

func zscore(s *Session, e store.Entry, args [][]byte) {
	if score, ok := e.SortedSet().Score(args[0]); ok {
		s.Double(score)
	} else {
		s.Null()
	}
}

func rankFrom(from end) reader {
	return func(s *Session, e store.Entry, args [][]byte) {
		switch rank, ok := e.SortedSet().Rank(args[0]); {
		case !ok:
			s.Null()
		case from == tail:
			s.Int(int64(e.Len() - 1 - rank))
		default:
			s.Int(int64(rank))
		}
	}
}
