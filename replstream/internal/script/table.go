package script

import (
	"sort"

	lua "github.com/yuin/gopher-lua"
)

// maxListLength is where the interpreter stops keeping integer keys in an array.
// It fills that array up to the highest key in one instruction, so that with its
// default t[6e7] = 1 would take gigabytes before the watchdog could look.
const maxListLength = 1 << 22

func init() { lua.MaxArrayIndex = maxListLength }

var tableLibrary = library{
	"concat": tableConcat, "insert": tableInsert, "remove": tableRemove, "sort": tableSort, "maxn": tableMaxN,
	"foreach": tableForEach, "foreachi": tableForEachItem,
	"getn": func(c call) int { return c.returnInt(c.lengthOf(c.table(1))) },
	"setn": func(c call) int { return c.fail("'setn' is obsolete") },
}

// lengthOf fails rather than give the length of only a part of a list.
func (c call) lengthOf(t *lua.LTable) int {
	n := t.Len()
	if n >= maxListLength-1 {
		c.fail("table overflow")
	}
	return n
}

func itemOf(t *lua.LTable, i int) lua.LValue {
	if 0 < i && i < maxListLength {
		return t.RawGetInt(i)
	}
	return t.RawGet(lua.LNumber(i))
}

// fields iterates over a table in the order of next.
func (vm *VM) fields(t *lua.LTable) func(yield func(key, value lua.LValue) bool) {
	return func(yield func(key, value lua.LValue) bool) {
		for key, value := t.Next(lua.LNil); key != lua.LNil && yield(key, value); key, value = t.Next(key) {
			vm.step()
		}
	}
}

func tableConcat(c call) int {
	t, separator, out := c.table(1), c.stringOr(2, ""), c.newBuffer()
	for i, last := c.intOr(3, 1), c.intOr(4, c.lengthOf(t)); i <= last; i++ {
		text, ok := asString(itemOf(t, i))
		if !ok {
			c.fail("invalid value (%s) at index %d in table for 'concat'", itemOf(t, i).Type(), i)
		}
		if out.add(text); i < last {
			out.add(separator)
		}
	}
	return c.returnString(out.String())
}

func tableInsert(c call) int {
	t := c.writableTable(1)
	end := c.lengthOf(t) + 1
	switch c.GetTop() {
	case 2:
		t.RawSetInt(end, c.Get(2))
	case 3:
		if position := c.int(2); 0 < position && position < end {
			t.Insert(position, c.Get(3))
		} else {
			t.RawSetInt(position, c.Get(3))
		}
	default:
		c.fail("wrong number of arguments to 'insert'")
	}
	return 0
}

func tableRemove(c call) int {
	t := c.writableTable(1)
	last := c.lengthOf(t)
	position := c.intOr(2, last)
	if position < 1 || position > last {
		return 0
	}
	return c.returns(t.Remove(position))
}

func tableSort(c call) int {
	t := c.writableTable(1)
	less := c.LessThan
	if c.given(2) {
		order := c.function(2)
		less = func(a, b lua.LValue) bool { return lua.LVAsBool(c.apply(order, a, b)) }
	}
	items := make([]lua.LValue, c.lengthOf(t))
	for i := range items {
		items[i] = t.RawGetInt(i + 1)
	}
	sort.Slice(items, func(i, j int) bool {
		c.vm.step()
		return less(items[i], items[j])
	})
	for i, item := range items {
		t.RawSetInt(i+1, item)
	}
	return 0
}

func tableMaxN(c call) int {
	var highest lua.LNumber
	for key := range c.vm.fields(c.table(1)) {
		if n, ok := key.(lua.LNumber); ok {
			highest = max(highest, n)
		}
	}
	return c.returns(highest)
}

func tableForEach(c call) int {
	t, visit := c.table(1), c.function(2)
	for key, value := range c.vm.fields(t) {
		if result := c.apply(visit, key, value); result != lua.LNil {
			return c.returns(result)
		}
	}
	return 0
}

func tableForEachItem(c call) int {
	t, visit := c.table(1), c.function(2)
	for i := range c.lengthOf(t) {
		c.vm.step()
		if result := c.apply(visit, lua.LNumber(i+1), t.RawGetInt(i+1)); result != lua.LNil {
			return c.returns(result)
		}
	}
	return 0
}
