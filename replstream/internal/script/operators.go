package script

import (
	"crypto/rand"
	"math"
	"strings"

	lua "github.com/yuin/gopher-lua"
)

// The rewriter calls an operator by a string that no script can contain, and
// linkOperators then puts the function in place of that constant.
var (
	concatOperator   = rand.Text()
	lengthOperator   = rand.Text()
	forBoundOperator = rand.Text()

	operators = map[string]*lua.LFunction{
		concatOperator:   function(concat).value(),
		lengthOperator:   function(length).value(),
		forBoundOperator: function(forBound).value(),
	}
)

func linkOperators(proto *lua.FunctionProto) {
	for i, constant := range proto.Constants {
		if name, ok := constant.(lua.LString); ok && operators[string(name)] != nil {
			proto.Constants[i] = operators[string(name)]
		}
	}
	for _, inner := range proto.FunctionPrototypes {
		linkOperators(inner)
	}
}

// concat joins its operands from the right, each run of strings and numbers at once.
func concat(c call) int {
	for top := c.GetTop(); top > 1; top = c.GetTop() {
		first := top + 1
		for first > 1 && lua.LVCanConvToString(c.Get(first-1)) {
			first--
		}
		var joined lua.LValue
		if first < top {
			joined = c.join(first, top)
		} else {
			first = top - 1
			joined = c.concatByMetamethod(c.Get(first), c.Get(top))
		}
		c.SetTop(first)
		c.Replace(first, joined)
	}
	return 1
}

func (c call) join(first, last int) lua.LString {
	parts, size := make([]string, 0, 8), 0
	for i := first; i <= last; i++ {
		part, _ := asString(c.Get(i))
		parts, size = append(parts, part), size+len(part)
	}
	c.vm.reserve(size)
	return lua.LString(strings.Join(parts, ""))
}

func (c call) concatByMetamethod(left, right lua.LValue) lua.LValue {
	for _, operand := range []lua.LValue{left, right} {
		if method := c.GetMetaField(operand, "__concat"); method != lua.LNil {
			return c.apply(method, left, right)
		}
	}
	if lua.LVCanConvToString(left) {
		left = right
	}
	c.fail("attempt to concatenate a %s value", left.Type())
	return nil
}

func length(c call) int {
	switch v := c.Get(1).(type) {
	case lua.LString:
		return c.returnInt(len(v))
	case *lua.LTable:
		return c.returnInt(c.lengthOf(v))
	default:
		return c.fail("attempt to get length of a %s value", v.Type())
	}
}

// forBound lets a numeric string bound a loop, as in `for i = 1, ARGV[1]`.
func forBound(c call) int {
	if text, ok := c.Get(1).(lua.LString); ok {
		if n, ok := parseNumber(string(text)); ok {
			return c.returnNumber(n)
		}
	}
	return 1
}

// stringArithmetic goes into the metatable of strings, in place of the
// interpreter's own conversion, by which "010" + 0 is 8.
var stringArithmetic = library{
	"__add": arithmetic("__add", func(a, b float64) float64 { return a + b }),
	"__sub": arithmetic("__sub", func(a, b float64) float64 { return a - b }),
	"__mul": arithmetic("__mul", func(a, b float64) float64 { return a * b }),
	"__div": arithmetic("__div", func(a, b float64) float64 { return a / b }),
	"__mod": arithmetic("__mod", func(a, b float64) float64 { return a - math.Floor(a/b)*b }),
	"__pow": arithmetic("__pow", math.Pow),
	"__unm": func(c call) int { return c.returnNumber(-c.operand(1)) },
}

func arithmetic(event string, operate func(a, b float64) float64) function {
	return func(c call) int {
		if right, ok := c.Get(2).(*lua.LTable); ok {
			if method := c.GetMetaField(right, event); method != lua.LNil {
				return c.returns(c.apply(method, c.Get(1), right))
			}
		}
		return c.returnNumber(operate(c.operand(1), c.operand(2)))
	}
}

func (c call) operand(i int) float64 {
	n, ok := asNumber(c.Get(i))
	if !ok {
		c.fail("attempt to perform arithmetic on a %s value", c.Get(i).Type())
	}
	return n
}
