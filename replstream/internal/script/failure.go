package script

import (
	"fmt"
	"regexp"
	"strings"

	lua "github.com/yuin/gopher-lua"

	"github.com/picket-ha/picket/internal/resp"
)

// A failure is an error that was raised, and where.
type failure struct {
	value    lua.LValue
	position string
}

func failureIn(thread *lua.LState, cause any) failure {
	f := failure{value: errorValue(cause)}
	for level := 0; level < 2 && f.position == ""; level++ {
		f.position = positionAt(thread, level)
	}
	return f
}

// errorValue returns what a script sees of a panic.
func errorValue(cause any) lua.LValue {
	if raised, ok := cause.(*lua.ApiError); ok {
		return inLuasWords(raised.Object)
	}
	return inLuasWords(lua.LString(fmt.Sprint(cause)))
}

// rewordings turn the interpreter's messages into those of Lua 5.1.
var rewordings = []struct {
	message *regexp.Regexp
	lua     string
}{
	{regexp.MustCompile(`(?s)attempt to index a non-table object\((\w+)\) with key.*`), "attempt to index a $1 value"},
	{regexp.MustCompile(`cannot perform \w+ operation between (?:number and (\w+)|(\w+) and \w+)$`), "attempt to perform arithmetic on a $1$2 value"},
	{regexp.MustCompile(`__unm undefined$`), "attempt to perform arithmetic on a non-number value"},
	{regexp.MustCompile(`attempt to compare (?:(nil) with nil|(table) with table|(boolean) with boolean|(function) with function)$`), "attempt to compare two $1$2$3$4 values"},
	{regexp.MustCompile(`for statement init must be a number$`), "'for' initial value must be a number"},
	{regexp.MustCompile(`for statement (limit|step) must be a number$`), "'for' $1 must be a number"},
	{regexp.MustCompile(`(?:registry|lua callstack) overflow$`), "stack overflow"},
	{regexp.MustCompile(`too many recursions in (gettable|settable)$`), "loop in $1"},
	{regexp.MustCompile(`^.*can not yield from outside of a coroutine$`), "attempt to yield across metamethod/C-call boundary"},
}

func inLuasWords(v lua.LValue) lua.LValue {
	const longestMessage = 1024
	message, ok := v.(lua.LString)
	if !ok || len(message) > longestMessage {
		return v
	}
	for _, r := range rewordings {
		if r.message.MatchString(string(message)) {
			return lua.LString(r.message.ReplaceAllString(string(message), r.lua))
		}
	}
	return v
}

// replyToFailure words the error that ended a script.
func (vm *VM) replyToFailure(s *Script) error {
	var message string
	if vm.fatal != nil {
		message = vm.fatal.Error()
	} else if t, ok := vm.failure.value.(*lua.LTable); !ok {
		message = "ERR " + describe(vm.failure.value)
	} else if message, ok = asString(t.RawGetString("err")); !ok {
		message = "ERR unknown error"
	}
	message = untilNUL(message)
	if vm.failure.position != "" {
		message += " script: " + s.SHA() + ", on @" + vm.failure.position + "."
	}
	return resp.ReplyError(message)
}

// describe is tostring without metamethods.
func describe(v lua.LValue) string {
	if text, ok := asString(v); ok {
		return text
	}
	return v.String()
}

// untilNUL cuts text as Redis does where it takes it for a C string.
func untilNUL(text string) string {
	text, _, _ = strings.Cut(text, "\x00")
	return text
}
