package command

import (
	"maps"
	"slices"
)

// A keyIndex lists, for keys of any database, who has an interest in them, in
// order of arrival. The zero value is empty.
type keyIndex[T comparable] struct {
	byDB map[int]map[string][]T // nil when empty, which makes get nearly free
}

// A dbKey is a key with its database.
type dbKey struct {
	db  int
	key string
}

func (x *keyIndex[T]) get(db int, key []byte) []T {
	if x.byDB == nil {
		return nil
	}
	return x.byDB[db][string(key)]
}

// keys lists the keys of a database in which anyone has an interest.
func (x *keyIndex[T]) keys(db int) []string { return slices.Sorted(maps.Keys(x.byDB[db])) }

func (x *keyIndex[T]) add(k dbKey, who T) {
	if x.byDB == nil {
		x.byDB = map[int]map[string][]T{}
	}
	if x.byDB[k.db] == nil {
		x.byDB[k.db] = map[string][]T{}
	}
	x.byDB[k.db][k.key] = append(x.byDB[k.db][k.key], who)
}

// remove undoes one add.
func (x *keyIndex[T]) remove(k dbKey, who T) {
	keys := x.byDB[k.db]
	switch list := keys[k.key]; {
	case len(list) > 1 && list[0] == who: // the usual case for a queue of workers
		clear(list[:1])
		keys[k.key] = list[1:]
	case len(list) > 1:
		i := slices.Index(list, who)
		keys[k.key] = slices.Delete(list, i, i+1)
	case len(keys) > 1:
		delete(keys, k.key)
	case len(x.byDB) > 1:
		delete(x.byDB, k.db)
	default:
		x.byDB = nil
	}
}
