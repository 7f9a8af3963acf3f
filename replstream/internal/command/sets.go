package command

import (
	"bytes"
	"slices"

	"github.com/picket-ha/picket/internal/acl"
	"github.com/picket-ha/picket/replstream/internal/store"
)

var setCommands = family{"set", acl.Set, []spec{
	{"sadd", -3, grows | fast, keyW, sadd, "key member [member ...]", "Adds members to a set."},
	{"srem", -3, writes | fast, keyW, removeMembers(store.TypeSet, setEvent, "srem"), "key member [member ...]", "Removes members."},
	{"scard", 2, reads | fast, keyM, lengthOf(store.TypeSet), "key", "Counts the members."},
	{"sismember", 3, reads | fast, keyM, reading(store.TypeSet, hasMember), "key member", "Tells whether a member is present."},
	{"smismember", -3, reads | fast, keyR, reading(store.TypeSet, forEachArgument(hasMember)), "key member [member ...]", "Tells which members are present."},
	{"smembers", 2, reads, keyR, reading(store.TypeSet, smembers), "key", "Returns all members."},
	{"smove", 4, writes | fast, moveKeys, smove, "source destination member", "Moves a member to another set."},
	{"spop", -2, writes | fast, keyRW, spop, "key [count]", "Removes and returns members at random."},
	{"srandmember", -2, reads, keyR, randomMembers(store.TypeSet, ""), "key [count]", "Returns members at random."},
	{"sscan", -3, reads, keyR, scanCollection(store.TypeSet), "key cursor [MATCH pattern] [COUNT n]", "Walks the members in steps."},
	{"sinter", -2, reads, keysR, combineSets(intersection), "key [key ...]", "Returns the members that all sets have."},
	{"sunion", -2, reads, keysR, combineSets(union), "key [key ...]", "Returns the members that any set has."},
	{"sdiff", -2, reads, keysR, combineSets(difference), "key [key ...]", "Returns the members that only the first set has."},
	{"sinterstore", -3, grows, storeKeys, storeSets(intersection), "destination key [key ...]", "Stores the result of SINTER."},
	{"sunionstore", -3, grows, storeKeys, storeSets(union), "destination key [key ...]", "Stores the result of SUNION."},
	{"sdiffstore", -3, grows, storeKeys, storeSets(difference), "destination key [key ...]", "Stores the result of SDIFF."},
	{"sintercard", -3, reads, countedKeys(1, acl.Read), sintercard, "numkeys key [key ...] [LIMIT n]", "Counts the result of SINTER."},
}}

func sadd(s *Session, args [][]byte) error {
	e, err := s.typed(args[1], store.TypeSet)
	if err != nil {
		return err
	}
	added := 0
	for _, member := range args[2:] {
		if e.AddMember(member) {
			added++
		}
	}
	if added > 0 {
		s.modified(&e, setEvent, "sadd", added)
	}
	return s.count(added)
}

func smembers(s *Session, e store.Entry, _ [][]byte) {
	s.Set(e.Len())
	for member := range e.Pairs().All() {
		s.Bulk(member)
	}
}

func smove(s *Session, args [][]byte) error {
	source, err := s.typed(args[1], store.TypeSet)
	if err != nil {
		return err
	}
	target, err := s.typed(args[2], store.TypeSet)
	if err != nil && source.Exists() {
		return err
	}
	member := args[3]
	if bytes.Equal(args[1], args[2]) {
		return s.flag(source.Pairs().Has(member))
	}
	if !source.Pairs().Remove(member) {
		return s.count(0)
	}
	s.modified(&source, setEvent, "srem", 1)
	if target.AddMember(member) {
		s.modified(&target, setEvent, "sadd", 1)
	}
	return s.count(1)
}

func spop(s *Session, args [][]byte) (err error) {
	count, counted := int64(1), len(args) == 3
	if len(args) > 3 {
		return errSyntax
	}
	if counted {
		if count, err = parseAtLeast(args[2], 0, errNegative); err != nil {
			return err
		}
	}
	e, err := s.typed(args[1], store.TypeSet)
	if err != nil {
		return err
	}
	n := atMost(count, e.Len())
	if counted {
		s.Set(n)
	} else if n == 0 {
		s.Null()
	}
	if n == 0 {
		return nil
	}
	for left := n; left > 0; left -= maxEffectArgs {
		removal := append(s.engine.words[:0], args[1])
		for range min(left, maxEffectArgs) {
			member, _ := e.Pairs().Random()
			member = s.keep(member)
			e.Pairs().Remove(member)
			s.Bulk(member)
			removal = append(removal, member)
		}
		s.propagate("SREM", removal...)
	}
	s.modified(&e, setEvent, "spop", n)
	return nil
}

// A setOperation combines sets, or sorted sets.
type setOperation string

const (
	intersection setOperation = "inter"
	union        setOperation = "union"
	difference   setOperation = "diff"
)

// members returns no more than limit members of the result, unless limit is 0.
// They are borrowed from the sources.
func (op setOperation) members(sources []store.Entry, limit int64) (members [][]byte) {
	if op == union {
		seen := map[string]bool{}
		for i := range sources {
			for member := range sources[i].Pairs().All() {
				if !seen[string(member)] {
					seen[string(member)] = true
					members = append(members, member)
				}
			}
		}
		return members
	}
	if op == intersection {
		sources = slices.SortedStableFunc(slices.Values(sources), func(a, b store.Entry) int { return a.Len() - b.Len() })
	}
	for member := range sources[0].Pairs().All() {
		rulesOut := func(other store.Entry) bool { return other.Pairs().Has(member) == (op == difference) }
		if slices.ContainsFunc(sources[1:], rulesOut) {
			continue
		}
		if members = append(members, member); int64(len(members)) == limit {
			break
		}
	}
	return members
}

func combineSets(op setOperation) Handler {
	return func(s *Session, args [][]byte) error {
		sources, err := s.allTyped(args[1:], store.TypeSet)
		if err != nil {
			return err
		}
		members := op.members(sources, 0)
		s.Set(len(members))
		for _, member := range members {
			s.Bulk(member)
		}
		return nil
	}
}

func storeSets(op setOperation) Handler {
	return func(s *Session, args [][]byte) error {
		sources, err := s.allTyped(args[2:], store.TypeSet)
		if err != nil {
			return err
		}
		members := cloneArgs(op.members(sources, 0)) // the destination may be a source
		return s.storeResult(args[1], len(members), setEvent, s.running.name, func(e *store.Entry) {
			for _, member := range members {
				e.AddMember(member)
			}
		})
	}
}

func sintercard(s *Session, args [][]byte) error {
	numKeys, err := parseAtLeast(args[1], 1, errNumKeys)
	if err != nil {
		return err
	}
	if numKeys > int64(len(args)-2) {
		return errorf("Number of keys can't be greater than number of args")
	}
	limit := int64(0)
	for rest := options(args[2+numKeys:]); rest.more(); {
		if !rest.with("limit", 1) {
			return errSyntax
		}
		if limit, err = parseAtLeast(rest.next(), 0, errNegativeLimit); err != nil {
			return err
		}
	}
	sources, err := s.allTyped(args[2:2+numKeys], store.TypeSet)
	if err != nil {
		return err
	}
	return s.count(len(intersection.members(sources, limit)))
}
