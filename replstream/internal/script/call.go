package script

import (
	"fmt"
	"strings"

	lua "github.com/yuin/gopher-lua"
)

// maxResults is how many values a library function may return, as in Lua.
const maxResults = 8000

// A function is written in Go for scripts to call. It pushes its results and
// returns their number.
type function func(c call) int

type library map[string]function

// A call is a running function's view of its arguments.
type call struct {
	*lua.LState
	vm *VM
}

func (f function) value() *lua.LFunction {
	return &lua.LFunction{IsG: true, GFunction: func(thread *lua.LState) int {
		return f(call{thread, thread.Context().(stepHook).vm})
	}}
}

func (c call) returns(values ...lua.LValue) int {
	for _, v := range values {
		c.Push(v)
	}
	return len(values)
}

func (c call) returnNumber(n float64) int { return c.returns(lua.LNumber(n)) }
func (c call) returnInt(n int) int        { return c.returns(lua.LNumber(n)) }
func (c call) returnString(s string) int  { return c.returns(lua.LString(s)) }

// apply calls a Lua value for one result.
func (c call) apply(f lua.LValue, args ...lua.LValue) lua.LValue {
	c.Push(f)
	c.Call(c.returns(args...), 1)
	result := c.Get(-1)
	c.Pop(1)
	return result
}

// throw raises a value as an error. Like fail and badArgument it does not
// return; its result is there for a function to end on.
func (c call) throw(v lua.LValue) int {
	c.Error(v, 0)
	return 0
}

// fail raises a message with the caller's position before it.
func (c call) fail(format string, args ...any) int {
	return c.throw(lua.LString(c.where(1) + fmt.Sprintf(format, args...)))
}

func (c call) where(level int) string {
	if position := positionAt(c.LState, level); position != "" {
		return position + ": "
	}
	return ""
}

func (c call) badArgument(i int, why string) int {
	name := "?"
	if frame, ok := c.GetStack(0); ok && c.where(1) != "" {
		if _, err := c.GetInfo("n", frame, lua.LNil); err == nil {
			name = frame.Name
		}
	}
	return c.fail("bad argument #%d to '%s' (%s)", i, name, why)
}

func (c call) wrongType(i int, want string) int {
	got := "no value"
	if i <= c.GetTop() {
		got = c.Get(i).Type().String()
	}
	return c.badArgument(i, want+" expected, got "+got)
}

func (c call) any(i int) lua.LValue {
	if i > c.GetTop() {
		c.badArgument(i, "value expected")
	}
	return c.Get(i)
}

func (c call) given(i int) bool { return c.Get(i) != lua.LNil }

func (c call) string(i int) string {
	s, ok := asString(c.Get(i))
	if !ok {
		c.wrongType(i, "string")
	}
	return s
}

func (c call) stringOr(i int, fallback string) string {
	if !c.given(i) {
		return fallback
	}
	return c.string(i)
}

func (c call) number(i int) float64 {
	n, ok := asNumber(c.Get(i))
	if !ok {
		c.wrongType(i, "number")
	}
	return n
}

// int keeps far enough inside the range that sums of two cannot overflow.
func (c call) int(i int) int { return int(min(max(truncate(c.number(i)), -1<<53), 1<<53)) }

func (c call) intOr(i, fallback int) int {
	if !c.given(i) {
		return fallback
	}
	return c.int(i)
}

func (c call) function(i int) *lua.LFunction {
	f, ok := c.Get(i).(*lua.LFunction)
	if !ok {
		c.wrongType(i, "function")
	}
	return f
}

// anyTable returns a table as the script knows it, which may be a read-only facade.
func (c call) anyTable(i int) *lua.LTable {
	t, ok := c.Get(i).(*lua.LTable)
	if !ok {
		c.wrongType(i, "table")
	}
	return t
}

// table returns a table to read without metamethods.
func (c call) table(i int) *lua.LTable { return c.vm.contentsOf(c.anyTable(i)) }

// writableTable returns a table to change without metamethods.
func (c call) writableTable(i int) *lua.LTable {
	t := c.anyTable(i)
	if c.vm.contentsOf(t) != t {
		c.throw(lua.LString(readOnlyMessage))
	}
	return t
}

// A buffer builds a string under the eye of the watchdog.
type buffer struct {
	vm   *VM
	text strings.Builder
}

func (c call) newBuffer() *buffer { return &buffer{vm: c.vm} }

func (b *buffer) add(s string) {
	b.vm.reserve(len(s))
	b.text.WriteString(s)
}

func (b *buffer) addBytes(bytes ...byte) {
	b.vm.reserve(len(bytes))
	b.text.Write(bytes)
}

func (b *buffer) String() string { return b.text.String() }
