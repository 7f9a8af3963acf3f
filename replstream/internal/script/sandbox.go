package script

import (
	"maps"
	"math"
	"slices"

	lua "github.com/yuin/gopher-lua"
)

const readOnlyMessage = "Attempt to modify a readonly table"

// A sandbox is what all scripts share. They know its tables only by their
// facades: empty tables that pass reads on and refuse writes.
type sandbox struct {
	globals     *lua.LTable
	environment *lua.LTable                 // the facade of globals
	contents    map[*lua.LTable]*lua.LTable // by facade
	facades     map[*lua.LTable]*lua.LTable // by contents
}

// contentsOf looks behind a facade. Any other table is its own contents.
func (s *sandbox) contentsOf(t *lua.LTable) *lua.LTable {
	if t.Metatable != lua.LNil {
		if contents := s.contents[t]; contents != nil {
			return contents
		}
	}
	return t
}

func (vm *VM) seal(contents *lua.LTable) *lua.LTable {
	meta := vm.tableOfFunctions(library{"__newindex": func(c call) int { return c.fail(readOnlyMessage) }})
	meta.RawSetString("__index", contents)
	facade := &lua.LTable{Metatable: meta}
	vm.contents[facade], vm.facades[contents] = contents, facade
	return facade
}

func (vm *VM) tableOfFunctions(functions library) *lua.LTable {
	t := vm.threads[0].CreateTable(0, len(functions))
	for _, name := range slices.Sorted(maps.Keys(functions)) {
		t.RawSetString(name, functions[name].value())
	}
	return t
}

// openLibraries gives scripts all that they can reach, none of which touches a
// file, a process or the network.
func (vm *VM) openLibraries(root *lua.LState) {
	vm.contents, vm.facades = map[*lua.LTable]*lua.LTable{}, map[*lua.LTable]*lua.LTable{}
	vm.globals = vm.tableOfFunctions(baseLibrary)
	vm.environment = vm.seal(vm.globals)
	vm.globals.RawSetString("_G", vm.environment)
	vm.globals.RawSetString("_VERSION", lua.LString("Lua 5.1"))

	open := func(name string, contents *lua.LTable, constants map[string]lua.LValue) {
		for _, field := range slices.Sorted(maps.Keys(constants)) {
			contents.RawSetString(field, constants[field])
		}
		vm.globals.RawSetString(name, vm.seal(contents))
	}
	open("string", vm.tableOfFunctions(stringLibrary), nil)
	open("table", vm.tableOfFunctions(tableLibrary), nil)
	open("math", vm.tableOfFunctions(mathLibrary), map[string]lua.LValue{"pi": lua.LNumber(math.Pi), "huge": lua.LNumber(math.Inf(1))})
	open("coroutine", vm.tableOfFunctions(coroutineLibrary(root)), nil)
	open("bit", vm.tableOfFunctions(bitLibrary), nil)
	open("struct", vm.tableOfFunctions(structLibrary), nil)
	open("cmsgpack", vm.tableOfFunctions(msgpackLibrary), nil)
	open("cjson", vm.newJSONModule(&vm.json), nil)
	open("redis", vm.tableOfFunctions(redisLibrary), redisConstants)

	ofGlobals := vm.tableOfFunctions(library{"__index": func(c call) int {
		return c.fail("Script attempted to access nonexistent global variable '%s'", c.string(2))
	}})
	vm.globals.Metatable = ofGlobals
	vm.seal(ofGlobals)

	ofStrings := vm.tableOfFunctions(stringArithmetic)
	ofStrings.RawSetString("__index", vm.globals.RawGetString("string"))
	root.SetMetatable(lua.LString(""), ofStrings)
	vm.seal(ofStrings)
}
