package script

import (
	"math"
	"strconv"
	"strings"

	lua "github.com/yuin/gopher-lua"
)

var baseLibrary = library{
	"assert": assert, "error": raise, "pcall": pcall, "xpcall": xpcall,
	"next": next, "pairs": pairs, "ipairs": ipairs, "select": selectArguments, "unpack": unpack,
	"getmetatable": getMetatable, "setmetatable": setMetatable,
	"tonumber": toNumber, "tostring": toString, "load": load, "loadstring": loadString,
	"rawset": rawSet, "collectgarbage": collectGarbage,
	"rawget":   func(c call) int { return c.returns(c.table(1).RawGet(c.any(2))) },
	"rawequal": func(c call) int { return c.returns(lua.LBool(c.any(1) == c.any(2))) },
	"type":     func(c call) int { return c.returnString(c.any(1).Type().String()) },
	"gcinfo":   func(c call) int { return c.returnNumber(math.Floor(heapKilobytes())) },
}

func assert(c call) int {
	if lua.LVIsFalse(c.any(1)) {
		c.fail("%s", c.stringOr(2, "assertion failed!"))
	}
	return c.GetTop()
}

func raise(c call) int {
	level := c.intOr(2, 1)
	if message, ok := asString(c.Get(1)); ok && level > 0 {
		c.vm.reserve(len(message))
		return c.throw(lua.LString(c.where(level) + message))
	}
	return c.throw(c.Get(1))
}

// pcall gives the error of a command as a string, as scripts written before Redis 7 expect.
func pcall(c call) int {
	if c.any(1); !c.protect() {
		if t, ok := c.Get(2).(*lua.LTable); ok && lua.LVCanConvToString(t.RawGetString("err")) {
			c.Replace(2, t.RawGetString("err"))
		}
	}
	return c.GetTop()
}

func xpcall(c call) int {
	handler := c.any(2)
	if c.SetTop(1); c.protect() {
		return c.GetTop()
	}
	if c.Replace(1, handler); !c.protect() {
		return c.returns(lua.LFalse, lua.LString("error in error handling"))
	}
	return c.returns(lua.LFalse, c.Get(2))
}

func next(c call) int {
	key, value := c.table(1).Next(c.Get(2))
	if key == lua.LNil {
		return c.returns(lua.LNil)
	}
	return c.returns(key, value)
}

func nextItem(c call) int {
	t, index := c.table(1), lua.LValue(lua.LNumber(c.int(2)+1))
	if item := t.RawGet(index); item != lua.LNil {
		return c.returns(index, item)
	}
	return 0
}

var pairsIterator, ipairsIterator = function(next).value(), function(nextItem).value()

func pairs(c call) int  { return c.returns(pairsIterator, c.anyTable(1), lua.LNil) }
func ipairs(c call) int { return c.returns(ipairsIterator, c.anyTable(1), lua.LNumber(0)) }

func selectArguments(c call) int {
	count := c.GetTop() - 1
	if text, ok := c.Get(1).(lua.LString); ok && strings.HasPrefix(string(text), "#") {
		return c.returnInt(count)
	}
	first := c.int(1)
	if first < 0 {
		first += count + 1
	}
	if first < 1 {
		c.badArgument(1, "index out of range")
	}
	return max(0, count-first+1)
}

func unpack(c call) int {
	t := c.table(1)
	first, last := c.intOr(2, 1), c.intOr(3, t.Len())
	if last-first+1+c.GetTop() > maxResults {
		c.fail("too many results to unpack")
	}
	for i := first; i <= last; i++ {
		c.Push(itemOf(t, i))
	}
	return max(0, last-first+1)
}

func rawSet(c call) int {
	t, key, value := c.writableTable(1), c.any(2), c.any(3)
	c.RawSet(t, key, value)
	return c.returns(t)
}

func getMetatable(c call) int {
	v := c.any(1)
	if t, ok := v.(*lua.LTable); ok {
		v = c.vm.contentsOf(t)
	}
	meta := c.GetMetatable(v)
	if t, ok := meta.(*lua.LTable); ok && c.vm.facades[t] != nil {
		meta = c.vm.facades[t]
	}
	return c.returns(meta)
}

func setMetatable(c call) int {
	t, meta := c.anyTable(1), c.Get(2)
	if c.GetTop() < 2 || meta != lua.LNil && meta.Type() != lua.LTTable {
		c.badArgument(2, "nil or table expected")
	}
	if c.GetMetaField(t, "__metatable") != lua.LNil {
		c.fail("cannot change a protected metatable")
	}
	c.writableTable(1).Metatable = meta
	return c.returns(t)
}

func toNumber(c call) int {
	base := c.intOr(2, 10)
	if base == 10 {
		if n, ok := asNumber(c.any(1)); ok {
			return c.returnNumber(n)
		}
		return c.returns(lua.LNil)
	}
	digits := strings.Trim(c.string(1), spaces)
	if base < 2 || base > 36 {
		c.badArgument(2, "base out of range")
	}
	digits, negative := strings.CutPrefix(strings.TrimPrefix(digits, "+"), "-")
	if base == 16 && len(digits) > 2 && strings.EqualFold(digits[:2], "0x") {
		digits = digits[2:]
	}
	n, err := strconv.ParseUint(digits, base, 64)
	if err != nil && n == 0 { // one that is too large stays at the largest, as in C
		return c.returns(lua.LNil)
	}
	if negative {
		n = -n
	}
	return c.returnNumber(float64(n))
}

func toString(c call) int {
	v := c.any(1)
	if method := c.GetMetaField(v, "__tostring"); method != lua.LNil {
		return c.returns(c.apply(method, v))
	}
	return c.returnString(describe(v))
}

func loadString(c call) int {
	const maxNameBytes = 43
	source := c.string(1)
	name := c.stringOr(2, source)
	if strings.HasPrefix(name, "=") || strings.HasPrefix(name, "@") {
		return c.returnChunk(source, name[1:])
	}
	if line, _, _ := strings.Cut(name[:min(len(name), maxNameBytes)], "\n"); line != name {
		name = line + "..."
	}
	return c.returnChunk(source, `[string "`+name+`"]`)
}

func load(c call) int {
	reader, source := c.function(1), c.newBuffer()
	for {
		piece := c.apply(reader)
		text, ok := asString(piece)
		if !ok && piece != lua.LNil {
			return c.returns(lua.LNil, lua.LString(c.where(1)+"reader function must return a string"))
		}
		if text == "" {
			return c.returnChunk(source.String(), strings.TrimLeft(c.stringOr(2, "(load)"), "=@"))
		}
		source.add(text)
	}
}

func (c call) returnChunk(source, name string) int {
	const treeBytesPerSourceByte = 64
	c.vm.reserve(min(len(source), maxSourceBytes) * treeBytesPerSourceByte)
	proto, err := compile(source, name)
	if err != nil {
		return c.returns(lua.LNil, lua.LString(err.Error()))
	}
	return c.returns(&lua.LFunction{Env: c.vm.environment, Proto: proto})
}

func heapKilobytes() float64 { return float64(heapBytes()) / 1024 }

// collectGarbage leaves the collector alone, since the whole node shares it.
func collectGarbage(c call) int {
	switch option := c.stringOr(1, "collect"); option {
	case "count":
		return c.returnNumber(heapKilobytes())
	case "step":
		return c.returns(lua.LTrue)
	case "collect", "stop", "restart", "setpause", "setstepmul":
		return c.returnInt(0)
	default:
		return c.badArgument(1, "invalid option '"+option+"'")
	}
}
