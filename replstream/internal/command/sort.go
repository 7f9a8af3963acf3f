package command

import (
	"bytes"
	"cmp"
	"slices"

	"github.com/picket-ha/picket/internal/acl"
	"github.com/picket-ha/picket/replstream/internal/store"
)

const sortSyntax = "key [BY pattern] [LIMIT offset count] [GET pattern ...] [ASC|DESC] [ALPHA]"

var sortCommands = family{"generic", acl.List | acl.Set | acl.SortedSet, []spec{
	{"sort", -2, grows | dangerous, keysOfSort, sortKey, sortSyntax + " [STORE destination]", "Sorts the elements of a list, set or sorted set."},
	{"sort_ro", -2, reads | dangerous, keysOfSort, sortKey, sortSyntax, "SORT without STORE."},
}}

type sortOptions struct {
	by, destination   []byte
	gets              [][]byte
	offset, count     int64
	descending, alpha bool
	unsorted          bool
}

func (s *Session) parseSortOptions(rest options) (o sortOptions, err error) {
	// A pattern reaches keys that neither routing nor the ACL check has seen.
	needAllKeys := func(option string) error {
		if s.engine.cluster != nil {
			return errorf("%s option of SORT denied in Cluster mode.", option)
		}
		if user := s.Conn.User(); user == nil || slices.ContainsFunc(user.Permissions().Selectors, readsAllKeys) {
			return nil
		}
		return errorf("%s option of SORT denied due to insufficient ACL permissions.", option)
	}
	o.count = -1
	for rest.more() && err == nil {
		switch {
		case rest.flag("asc"):
			o.descending = false
		case rest.flag("desc"):
			o.descending = true
		case rest.flag("alpha"):
			o.alpha = true
		case rest.with("limit", 2):
			o.offset, o.count, err = parseIntPair(rest.next(), rest.next())
		case s.running.flags&writes != 0 && rest.with("store", 1):
			o.destination = rest.next()
		case rest.with("by", 1):
			if o.by = rest.next(); bytes.Contains(o.by, []byte("*")) {
				err = needAllKeys("BY")
			} else {
				o.unsorted = true
			}
		case rest.with("get", 1):
			o.gets, err = append(o.gets, rest.next()), needAllKeys("GET")
		default:
			err = errSyntax
		}
	}
	if o.gets == nil {
		o.gets = [][]byte{[]byte("#")}
	}
	return o, err
}

func readsAllKeys(selector acl.Selector) bool {
	rules := selector.Keys()
	return slices.Contains(rules, "~*") || slices.Contains(rules, "%R~*")
}

// follow puts an element in the place of a pattern's asterisk, and returns
// that string key's value or, after "->", that hash's field. It returns nil
// if there is none.
func (s *Session) follow(pattern, element []byte) []byte {
	if string(pattern) == "#" {
		return element
	}
	prefix, suffix, ok := bytes.Cut(pattern, []byte("*"))
	if !ok {
		return nil
	}
	keySuffix, field, _ := bytes.Cut(suffix, []byte("->"))
	if len(field) == 0 {
		keySuffix = suffix
	}
	key := slices.Concat(prefix, element, keySuffix)
	if !s.mayAccess(key, acl.Read) { // the selector that reads all keys may not be one that allows SORT
		return nil
	}
	switch e := s.lookup(key); {
	case len(field) == 0 && e.Type() == store.TypeString:
		return e.Bytes()
	case len(field) > 0 && e.Type() == store.TypeHash:
		value, _ := e.Pairs().Get(field)
		return value
	}
	return nil
}

type sortItem struct {
	element []byte
	weight  []byte // nil sorts first
	number  float64
}

// sortItems lists a key's elements in the order that it keeps them.
func sortItems(e *store.Entry, backwards bool) (items []sortItem, err error) {
	switch e.Type() {
	case store.TypeList:
		for element := range e.List().Range(0, e.Len(), backwards) {
			items = append(items, sortItem{element: element})
		}
	case store.TypeSortedSet:
		for member := range e.SortedSet().Range(0, e.Len(), backwards) {
			items = append(items, sortItem{element: member})
		}
	case store.TypeSet, store.TypeNone:
		for member := range e.Pairs().All() {
			items = append(items, sortItem{element: member})
		}
	default:
		err = errWrongType
	}
	return items, err
}

func (s *Session) sortBy(items []sortItem, o *sortOptions) error {
	for i := range items {
		item := &items[i]
		if item.weight = item.element; o.by != nil {
			item.weight = s.follow(o.by, item.element)
		}
		// Redis reads the number from a C string.
		if text, _, _ := bytes.Cut(item.weight, []byte{0}); !o.alpha && len(text) > 0 {
			var err error
			if item.number, err = parseFloat(bytes.TrimLeft(text, " \t\n\v\f\r")); err != nil {
				return errorf("One or more scores can't be converted into double")
			}
		}
	}
	slices.SortStableFunc(items, func(a, b sortItem) int {
		if o.descending {
			a, b = b, a
		}
		if !o.alpha {
			return cmp.Or(cmp.Compare(a.number, b.number), bytes.Compare(a.element, b.element))
		}
		return cmp.Or(bytes.Compare(a.weight, b.weight), either(a.weight == nil, 0, 1)-either(b.weight == nil, 0, 1))
	})
	return nil
}

func sortKey(s *Session, args [][]byte) error {
	o, err := s.parseSortOptions(args[2:])
	if err != nil {
		return err
	}
	e := s.lookup(args[1])
	items, err := sortItems(&e, o.unsorted && o.descending)
	if o.unsorted && e.Type() == store.TypeSet && o.destination != nil {
		o.unsorted, o.by, o.alpha = false, nil, true // what is stored must not depend on the order of a hash table
	}
	if err == nil && !o.unsorted {
		err = s.sortBy(items, &o)
	}
	if err != nil {
		return err
	}
	items = items[atMost(max(0, o.offset), len(items)):]
	if o.count >= 0 {
		items = items[:atMost(o.count, len(items))]
	}
	var values [][]byte
	for _, item := range items {
		for _, pattern := range o.gets {
			values = append(values, s.follow(pattern, item.element))
		}
	}
	if o.destination != nil {
		return s.storeList(o.destination, cloneArgs(values))
	}
	s.Array(len(values))
	for _, value := range values {
		if value == nil {
			s.Null()
		} else {
			s.Bulk(value)
		}
	}
	return nil
}

// storeList propagates the result rather than the command: the order of
// equal weights, and Redis's collation, would differ from node to node.
func (s *Session) storeList(key []byte, values [][]byte) error {
	s.propagate("DEL", key)
	for batch := range slices.Chunk(values, maxEffectArgs) {
		s.propagate("RPUSH", append([][]byte{key}, batch...)...)
	}
	return s.storeResult(key, len(values), listEvent, "sortstore", func(e *store.Entry) {
		for i, value := range values {
			e.List().Insert(i, value)
		}
	})
}
