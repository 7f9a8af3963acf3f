package script

import (
	"log/slog"
	"strings"

	lua "github.com/yuin/gopher-lua"

	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/internal/version"
)

const replicateAll = 3

var redisLibrary = library{
	"call": redisCall, "pcall": redisProtectedCall, "error_reply": errorReply, "status_reply": statusReply,
	"sha1hex": sha1Hex, "log": redisLog, "setresp": setProtocol, "set_repl": setReplication, "acl_check_cmd": checkACL,
	// Scripts always replicate as their effects, and there is no debugger.
	"replicate_commands": func(c call) int { return c.returns(lua.LTrue) },
	"breakpoint":         func(c call) int { return c.returns(lua.LFalse) },
	"debug":              func(call) int { return 0 },
}

var redisConstants = map[string]lua.LValue{
	"LOG_DEBUG": lua.LNumber(0), "LOG_VERBOSE": lua.LNumber(1), "LOG_NOTICE": lua.LNumber(2), "LOG_WARNING": lua.LNumber(3),
	"REPL_NONE": lua.LNumber(0), "REPL_AOF": lua.LNumber(1), "REPL_SLAVE": lua.LNumber(2), "REPL_REPLICA": lua.LNumber(2),
	"REPL_ALL":      lua.LNumber(replicateAll),
	"REDIS_VERSION": lua.LString(version.Redis), "REDIS_VERSION_NUM": lua.LNumber(0x07_00_0f),
}

var logLevels = []slog.Level{slog.LevelDebug, slog.LevelDebug, slog.LevelInfo, slog.LevelWarn}

func (c call) errorTable(message string) *lua.LTable {
	return c.vm.tableOf("err", lua.LString(message))
}

// refuse raises an error in the form of a command's.
func (c call) refuse(message string) int { return c.throw(c.errorTable("ERR " + message)) }

// command returns the arguments as a request that is valid until the next.
func (c call) command() (args [][]byte, refusal string) {
	const exactDigits = 17
	vm := c.vm
	if c.GetTop() == 0 {
		return nil, "Please specify at least one argument for this redis lib call"
	}
	vm.words, vm.wordBytes = vm.words[:0], vm.wordBytes[:0]
	for i := range c.GetTop() {
		start := len(vm.wordBytes)
		switch v := c.Get(i + 1).(type) {
		case lua.LString:
			vm.reserve(len(v))
			vm.wordBytes = append(vm.wordBytes, v...)
		case lua.LNumber:
			vm.wordBytes = appendNumber(vm.wordBytes, float64(v), exactDigits)
		default:
			return nil, "Lua redis lib command arguments must be strings or integers"
		}
		end := len(vm.wordBytes)
		vm.words = append(vm.words, vm.wordBytes[start:end:end])
	}
	return vm.words, ""
}

func (c call) runCommand() (result lua.LValue, failed bool) {
	args, refusal := c.command()
	if refusal != "" {
		return c.errorTable("ERR " + refusal), true
	}
	reply := c.vm.host.Call(args, c.vm.resp3)
	result, _ = c.vm.readReply(reply)
	return result, reply[0] == byte(resp.KindError)
}

func redisCall(c call) int {
	result, failed := c.runCommand()
	if failed {
		c.throw(result)
	}
	return c.returns(result)
}

func redisProtectedCall(c call) int {
	result, _ := c.runCommand()
	return c.returns(result)
}

const badReplyArguments = "ERR wrong number or type of arguments"

// errorReply takes the first word of a message for its code, if there are more.
func errorReply(c call) int {
	text, ok := c.Get(1).(lua.LString)
	if !ok || c.GetTop() != 1 {
		return c.returns(c.errorTable(badReplyArguments))
	}
	code, message, found := strings.Cut(strings.TrimPrefix(untilNUL(string(text)), "-"), " ")
	if !found {
		code, message = "ERR", code
	}
	return c.returns(c.errorTable(code + " " + strings.Trim(message, "\r\n")))
}

func statusReply(c call) int {
	if c.Get(1).Type() != lua.LTString || c.GetTop() != 1 {
		return c.returns(c.errorTable(badReplyArguments))
	}
	return c.returns(c.vm.tableOf("ok", c.Get(1)))
}

func sha1Hex(c call) int {
	if c.GetTop() != 1 {
		c.refuse("wrong number of arguments")
	}
	text, _ := asString(c.Get(1))
	d := digestOf([]byte(text))
	return c.returnString(string(d[:]))
}

func redisLog(c call) int {
	const maxMessageBytes = 1024
	if c.GetTop() < 2 {
		c.refuse("redis.log() requires two arguments or more.")
	}
	n, ok := asNumber(c.Get(1))
	if !ok {
		c.refuse("First argument must be a number (log level).")
	}
	level := truncate(n)
	if level < 0 || level >= int64(len(logLevels)) {
		c.refuse("Invalid debug level.")
	}
	var message []byte
	for i := 2; i <= c.GetTop() && len(message) < maxMessageBytes; i++ {
		if word, ok := asString(c.Get(i)); ok {
			message = append(append(message, word[:min(len(word), maxMessageBytes-len(message))]...), ' ')
		}
	}
	c.vm.host.Log(logLevels[level], strings.TrimSuffix(string(message), " "))
	return 0
}

func setProtocol(c call) int {
	if c.GetTop() != 1 {
		c.refuse("redis.setresp() requires one argument.")
	}
	version, _ := asNumber(c.Get(1))
	if truncate(version) != 2 && truncate(version) != 3 {
		c.refuse("RESP version must be 2 or 3.")
	}
	c.vm.resp3 = truncate(version) == 3
	return 0
}

// setReplication cannot hold writes back: a replica that lacked them could not
// stand in for its primary.
func setReplication(c call) int {
	if c.GetTop() != 1 {
		c.refuse("redis.set_repl() requires two arguments.")
	}
	n, _ := asNumber(c.Get(1))
	targets := truncate(n)
	if targets&^replicateAll != 0 {
		c.refuse("Invalid replication flags. Use REPL_AOF, REPL_REPLICA, REPL_ALL or REPL_NONE.")
	}
	if targets != replicateAll && !c.vm.warned {
		c.vm.warned = true
		c.vm.host.Log(slog.LevelWarn, "redis.set_repl has no effect: every write is replicated and persisted")
	}
	return 0
}

func checkACL(c call) int {
	args, refusal := c.command()
	if refusal != "" {
		c.refuse(refusal)
	}
	permitted, known := c.vm.host.Permits(args)
	if !known {
		c.refuse("Invalid command passed to redis.acl_check_cmd()")
	}
	return c.returns(lua.LBool(permitted))
}
