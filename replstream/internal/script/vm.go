package script

import (
	"fmt"
	"log/slog"

	lua "github.com/yuin/gopher-lua"

	"github.com/picket-ha/picket/internal/resp"
)

// The limits of recursion. Together they also bound the Go stack.
const (
	maxFrames       = 20_000
	maxNestedFrames = 1000 // inside one pcall or coroutine
	maxNesting      = 200  // of pcalls and coroutines
	maxRegisters    = 1 << 18
)

// A Host is the server, as a running script sees it.
type Host interface {
	// Call runs a command. Its reply need stay valid only until the next call.
	Call(args [][]byte, resp3 bool) (reply []byte)
	// Permits reports whether the ACL would let a command run.
	Permits(args [][]byte) (permitted, known bool)
	Log(level slog.Level, message string)
	// Poll is called every few milliseconds, never during Call. It returns how
	// much the data has grown outside the Go heap; an error ends the script.
	Poll() (grownBytes int64, err error)
}

// A Request is one run of a script.
type Request struct {
	Script     *Script
	Keys, Args [][]byte
	Host       Host
	// MaxMemoryBytes is how much the script may add to the node's memory.
	MaxMemoryBytes int64
}

// A VM runs scripts. Nothing that one of them does is seen by the next.
type VM struct {
	// threads run protected calls, one for each level of nesting. An error makes
	// the interpreter close the upvalues of all its thread's frames, which is
	// right only if the thread holds no frame that outlives the error.
	threads    []*lua.LState
	nesting    int
	coroutines []*lua.LState // those that have been resumed, the running one last
	trampoline *lua.LFunction
	failure    failure

	sandbox
	watchdog

	host     Host
	resp3    bool // redis.setresp
	random   rand48
	json     jsonCodec
	jsonNull *lua.LUserData
	warned   bool // of redis.set_repl

	// The command that is being put together.
	words     [][]byte
	wordBytes []byte
}

// NewVM returns a VM with Redis's libraries.
func NewVM() *VM {
	vm := &VM{trampoline: function(trampoline).value(), jsonNull: &lua.LUserData{Metatable: lua.LNil}}
	root := lua.NewState(lua.Options{
		SkipOpenLibs: true, CallStackSize: maxFrames,
		RegistrySize: 256, RegistryGrowStep: 4096, RegistryMaxSize: maxRegisters,
	})
	root.Options.CallStackSize, root.Options.MinimizeStackMemory = maxNestedFrames, true // for the threads made from it
	vm.threads = []*lua.LState{root}
	vm.openLibraries(root)
	vm.random.seed(0x1234abcd)
	root.SetContext(stepHook{vm: vm})
	return vm
}

// Run runs a script and writes its result. After an error, which has the text of
// the reply, it has written nothing.
func (vm *VM) Run(r Request, w *resp.Writer) (err error) {
	root, mark := vm.threads[0], w.Len()
	vm.host, vm.resp3, vm.json, vm.failure = r.Host, false, defaultJSON, failure{}
	vm.startWatch(r.MaxMemoryBytes)
	defer func() {
		if cause := recover(); cause != nil { // outside the script's own code
			vm.failure = failure{value: errorValue(cause)}
			err = vm.replyToFailure(r.Script)
		}
		if err != nil {
			w.Truncate(mark)
		}
		vm.forget()
	}()

	vm.globals.RawSetString("KEYS", vm.listOfStrings(r.Keys))
	vm.globals.RawSetString("ARGV", vm.listOfStrings(r.Args))
	root.Push(&lua.LFunction{Env: vm.environment, Proto: r.Script.proto})
	if !vm.callProtected(root) {
		return vm.replyToFailure(r.Script)
	}
	vm.writeReply(w, root.Get(1), 0)
	return nil
}

// forget lets go of all that the last script made.
func (vm *VM) forget() {
	const maxKeptBytes = 64 << 10
	vm.threads[0].SetTop(0)
	vm.globals.RawSetString("KEYS", lua.LFalse)
	vm.globals.RawSetString("ARGV", lua.LFalse)
	vm.host, vm.failure, vm.nesting, vm.coroutines = nil, failure{}, 0, nil
	if cap(vm.wordBytes) > maxKeptBytes || cap(vm.words) > maxResults {
		vm.words, vm.wordBytes = nil, nil
	}
	if vm.polls > 1 { // it ran for long enough to have grown their stacks
		clear(vm.threads[1:])
		vm.threads = vm.threads[:1]
	}
}

func (vm *VM) newTable(items, fields int) *lua.LTable {
	const slotBytes = 16
	vm.reserve((items + 4*fields) * slotBytes)
	return vm.threads[0].CreateTable(items, fields)
}

func (vm *VM) newString(text []byte) lua.LString {
	vm.reserve(len(text))
	return lua.LString(text)
}

func (vm *VM) tableOf(field string, value lua.LValue) *lua.LTable {
	t := vm.newTable(0, 1)
	t.RawSetString(field, value)
	return t
}

func (vm *VM) listOfStrings(items [][]byte) *lua.LTable {
	t := vm.newTable(len(items), 0)
	for i, item := range items {
		t.RawSetInt(i+1, vm.newString(item))
	}
	return t
}

// callProtected calls the function at the bottom of a thread's stack with the
// values above it. It leaves the results there, or else sets vm.failure.
func (vm *VM) callProtected(thread *lua.LState) (ok bool) {
	nesting, coroutines := vm.nesting, len(vm.coroutines)
	thread.Insert(vm.trampoline, 1)
	err := thread.PCall(thread.GetTop()-1, lua.MultRet, nil)
	vm.nesting, vm.coroutines = nesting, vm.coroutines[:coroutines]
	return err == nil
}

// trampoline sees an error while the frames that raised it still stand.
func trampoline(c call) int {
	defer func() {
		if cause := recover(); cause != nil {
			c.vm.failure = failureIn(c.LState, cause)
			// PCall builds a traceback unless there is one, at a cost that a script controls.
			c.Panic = func(*lua.LState) { panic(&lua.ApiError{Object: lua.LNil, StackTrace: "none"}) }
			c.throw(lua.LString(""))
		}
	}()
	c.Call(c.GetTop()-1, lua.MultRet)
	return c.GetTop()
}

// nest enters a protected call or a coroutine. The caller undoes it.
func (c call) nest() {
	if c.vm.nesting >= maxNesting {
		c.throw(lua.LString("C stack overflow"))
	}
	c.vm.nesting++
}

// protect calls the function at the bottom of the stack with the values above
// it, and leaves in their place true and the results, or false and the error.
func (c call) protect() (ok bool) {
	vm := c.vm
	c.nest()
	for len(vm.threads) <= vm.nesting {
		thread, _ := vm.threads[0].NewThread()
		thread.SetContext(stepHook{vm: vm})
		vm.threads = append(vm.threads, thread)
	}
	thread := vm.threads[vm.nesting]
	thread.SetTop(0)
	c.XMoveTo(thread, c.GetTop())
	ok = vm.callProtected(thread)
	vm.nesting--
	vm.step() // what ends a script cannot be caught
	if c.Push(lua.LBool(ok)); ok {
		thread.XMoveTo(c.LState, thread.GetTop())
	} else {
		c.Push(vm.failure.value)
	}
	return ok
}

// positionAt returns "chunk:line" for a frame, or "" if it is not Lua's.
func positionAt(thread *lua.LState, level int) string {
	frame, ok := thread.GetStack(level)
	if !ok {
		return ""
	}
	if _, err := thread.GetInfo("Sl", frame, lua.LNil); err != nil || frame.CurrentLine < 0 {
		return ""
	}
	return fmt.Sprintf("%s:%d", frame.Source, frame.CurrentLine)
}
