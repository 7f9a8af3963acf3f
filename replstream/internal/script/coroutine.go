package script

import (
	"slices"

	lua "github.com/yuin/gopher-lua"
)

// coroutines puts the interpreter's own under the watchdog and the limit on nesting.
type coroutines struct{ nativeCreate, nativeResume lua.LGFunction }

func coroutineLibrary(root *lua.LState) library {
	lua.OpenCoroutine(root)
	module := root.Get(-1).(*lua.LTable)
	root.SetTop(0)
	native := func(name string) lua.LGFunction { return module.RawGetString(name).(*lua.LFunction).GFunction }
	co, yield := coroutines{native("create"), native("resume")}, native("yield")
	return library{
		"create": co.create, "resume": co.resume, "wrap": co.wrap,
		"yield":  func(c call) int { return yield(c.LState) },
		"status": func(c call) int { return c.returnString(c.vm.statusOf(c.coroutine(1))) },
		"running": func(c call) int {
			if resumed := c.vm.coroutines; len(resumed) > 0 {
				return c.returns(resumed[len(resumed)-1])
			}
			return c.returns(lua.LNil)
		},
	}
}

func (c call) coroutine(i int) *lua.LState {
	thread, ok := c.Get(i).(*lua.LState)
	if !ok {
		c.badArgument(i, "coroutine expected")
	}
	return thread
}

func (vm *VM) statusOf(thread *lua.LState) string {
	switch i := slices.Index(vm.coroutines, thread); {
	case thread.Dead:
		return "dead"
	case i < 0:
		return "suspended"
	case i == len(vm.coroutines)-1:
		return "running"
	}
	return "normal"
}

func (co coroutines) create(c call) int {
	if f, ok := c.Get(1).(*lua.LFunction); !ok || f.IsG {
		c.badArgument(1, "Lua function expected")
	}
	co.nativeCreate(c.LState)
	c.Get(-1).(*lua.LState).SetContext(stepHook{vm: c.vm})
	return 1
}

func (co coroutines) resume(c call) int {
	vm, thread := c.vm, c.coroutine(1)
	if status := vm.statusOf(thread); status != "suspended" {
		return c.returns(lua.LFalse, lua.LString("cannot resume "+status+" coroutine"))
	}
	c.nest()
	nesting, resumed := vm.nesting-1, len(vm.coroutines)
	vm.coroutines = append(vm.coroutines, thread)
	results := co.nativeResume(c.LState)
	vm.nesting, vm.coroutines = nesting, vm.coroutines[:resumed]
	vm.step() // what ends a script cannot be caught
	if c.Get(-results) == lua.LFalse {
		c.Replace(-1, inLuasWords(c.Get(-1)))
	}
	return results
}

func (co coroutines) wrap(c call) int {
	co.create(c)
	thread := c.Get(-1)
	return c.returns(function(func(c call) int {
		c.Insert(thread, 1)
		results := co.resume(c)
		if c.Get(-results) == lua.LTrue {
			return results - 1
		}
		if message, ok := c.Get(-1).(lua.LString); ok {
			c.fail("%s", string(message))
		}
		return c.throw(c.Get(-1))
	}).value())
}
