package script

import (
	"fmt"
	"math"

	lua "github.com/yuin/gopher-lua"
)

// maxJSONDepth bounds what a script may set, since the codec recurses.
const maxJSONDepth = 10_000

// A jsonCodec is an instance of cjson, which is its settings.
type jsonCodec struct {
	convertSparse               bool
	sparseRatio, sparseSafe     int
	encodeDepth, decodeDepth    int
	digits                      int
	keepBuffer                  bool // without effect on any result
	encodeInvalid, nullsInvalid bool
	decodeInvalid               bool
}

var defaultJSON = jsonCodec{
	sparseRatio: 2, sparseSafe: 10, encodeDepth: 1000, decodeDepth: 1000, digits: luaDigits, keepBuffer: true, decodeInvalid: true,
}

func (vm *VM) newJSONModule(j *jsonCodec) *lua.LTable {
	module := vm.tableOfFunctions(library{
		"encode": j.encode, "decode": j.decode,
		"encode_max_depth":        func(c call) int { return c.returns(c.intSetting(1, &j.encodeDepth, 1, maxJSONDepth)) },
		"decode_max_depth":        func(c call) int { return c.returns(c.intSetting(1, &j.decodeDepth, 1, maxJSONDepth)) },
		"encode_number_precision": func(c call) int { return c.returns(c.intSetting(1, &j.digits, 1, luaDigits)) },
		"encode_keep_buffer":      func(c call) int { return c.returns(c.boolSetting(1, &j.keepBuffer)) },
		"decode_invalid_numbers":  func(c call) int { return c.returns(c.boolSetting(1, &j.decodeInvalid)) },
		"encode_invalid_numbers": func(c call) int {
			if c.given(1) {
				j.nullsInvalid = c.Get(1) == lua.LString("null")
			}
			if j.nullsInvalid {
				return c.returnString("null")
			}
			return c.returns(c.boolSetting(1, &j.encodeInvalid))
		},
		"encode_sparse_array": func(c call) int {
			return c.returns(c.boolSetting(1, &j.convertSparse),
				c.intSetting(2, &j.sparseRatio, 0, math.MaxInt32), c.intSetting(3, &j.sparseSafe, 0, math.MaxInt32))
		},
		"new": func(c call) int { return c.returns(vm.newJSONModule(new(defaultJSON))) },
	})
	module.RawSetString("null", vm.jsonNull)
	return module
}

// intSetting sets a setting if its argument is given, and returns it.
func (c call) intSetting(i int, setting *int, lowest, highest int) lua.LValue {
	n := c.intOr(i, *setting)
	if n < lowest || n > highest {
		c.badArgument(i, fmt.Sprintf("expected integer between %d and %d", lowest, highest))
	}
	*setting = n
	return lua.LNumber(n)
}

func (c call) boolSetting(i int, setting *bool) lua.LValue {
	switch v := c.Get(i); v {
	case lua.LNil:
	case lua.LTrue, lua.LString("on"):
		*setting = true
	case lua.LFalse, lua.LString("off"):
		*setting = false
	default:
		c.badArgument(i, "invalid option '"+c.string(i)+"'")
	}
	return lua.LBool(*setting)
}

type jsonEncoder struct {
	call
	*jsonCodec
	out *buffer
}

func (j *jsonCodec) encode(c call) int {
	if c.GetTop() != 1 {
		c.badArgument(1, "expected 1 argument")
	}
	e := jsonEncoder{c, j, c.newBuffer()}
	e.value(c.Get(1), 1)
	return c.returnString(e.out.String())
}

func (e jsonEncoder) cannot(v lua.LValue, why string) {
	e.fail("Cannot serialise %s: %s", v.Type(), why)
}

func (e jsonEncoder) value(v lua.LValue, depth int) {
	switch v := v.(type) {
	case lua.LString:
		e.quoted(string(v))
	case lua.LNumber:
		e.numeral(v)
	case lua.LBool:
		e.out.add(v.String())
	case *lua.LTable:
		if depth > e.encodeDepth {
			e.fail("Cannot serialise, excessive nesting (%d)", depth)
		}
		t := e.vm.contentsOf(v)
		if n := e.arrayLength(t); n > 0 {
			e.array(t, n, depth)
		} else {
			e.object(t, depth)
		}
	default:
		if v != lua.LNil && v != e.vm.jsonNull {
			e.cannot(v, "type not supported")
		}
		e.out.add("null")
	}
}

func (e jsonEncoder) numeral(v lua.LNumber) {
	switch n := float64(v); {
	case !isFinite(n) && e.nullsInvalid:
		e.out.add("null")
	case !isFinite(n) && !e.encodeInvalid:
		e.cannot(v, "must not be NaN or Inf")
	case math.IsNaN(n):
		e.out.add("nan")
	default:
		var digits [32]byte
		e.out.addBytes(appendNumber(digits[:0], n, e.digits)...)
	}
}

var jsonEscapes = func() (escapes [256]string) {
	for b := range ' ' {
		escapes[b] = fmt.Sprintf(`\u%04x`, b)
	}
	escapes[0x7f] = `\u007f`
	for letter, b := range jsonUnescapes {
		escapes[b] = `\` + string(rune(letter))
	}
	return escapes
}()

func (e jsonEncoder) quoted(s string) {
	e.out.add(`"`)
	copied := 0
	for i := range len(s) {
		if escape := jsonEscapes[s[i]]; escape != "" {
			e.out.add(s[copied:i])
			e.out.add(escape)
			copied = i + 1
		}
	}
	e.out.add(s[copied:])
	e.out.add(`"`)
}

// listShape returns the highest key and the number of keys, if all are positive integers.
func (vm *VM) listShape(t *lua.LTable) (highest, count int, ok bool) {
	for key := range vm.fields(t) {
		n, isNumber := key.(lua.LNumber)
		if !isNumber || n < 1 || n > math.MaxInt32 || n != lua.LNumber(int(n)) {
			return 0, 0, false
		}
		highest, count = max(highest, int(n)), count+1
	}
	return highest, count, true
}

// arrayLength returns 0 for a table that is to be an object.
func (e jsonEncoder) arrayLength(t *lua.LTable) int {
	highest, count, _ := e.vm.listShape(t)
	if e.sparseRatio == 0 || highest <= count*e.sparseRatio || highest <= e.sparseSafe {
		return highest
	}
	if !e.convertSparse {
		e.cannot(t, "excessively sparse array")
	}
	return 0
}

func (e jsonEncoder) array(t *lua.LTable, n, depth int) {
	separator := "["
	for i := range n {
		e.out.add(separator)
		e.value(itemOf(t, i+1), depth+1)
		separator = ","
	}
	e.out.add("]")
}

func (e jsonEncoder) object(t *lua.LTable, depth int) {
	e.out.add("{")
	separator := ""
	for key, value := range e.vm.fields(t) {
		e.out.add(separator)
		switch key := key.(type) {
		case lua.LString:
			e.quoted(string(key))
		case lua.LNumber:
			e.out.add(`"`)
			e.numeral(key)
			e.out.add(`"`)
		default:
			e.cannot(key, "table key must be a number or string")
		}
		e.out.add(":")
		e.value(value, depth+1)
		separator = ","
	}
	e.out.add("}")
}
