package script

import (
	"bytes"
	"strings"

	lua "github.com/yuin/gopher-lua"

	"github.com/picket-ha/picket/internal/resp"
)

const (
	maxReplyDepth = 1000
	crlf          = len("\r\n")
	formatBytes   = len("txt")
)

// readReply converts the reply that data starts with. It comes from the host, so
// it is well formed, and is read in place without a resp.Value between.
func (vm *VM) readReply(data []byte) (v lua.LValue, rest []byte) {
	end := bytes.IndexByte(data, '\r')
	kind, line, rest := resp.Kind(data[0]), data[1:end], data[end+crlf:]
	switch kind {
	case resp.KindStatus:
		return vm.tableOf("ok", lua.LString(line)), rest
	case resp.KindError:
		return vm.tableOf("err", lua.LString(line)), rest
	case resp.KindNull:
		return lua.LNil, rest
	case resp.KindBool:
		return lua.LBool(line[0] == 't'), rest
	case resp.KindBigNumber:
		return vm.tableOf("big_number", lua.LString(line)), rest
	case resp.KindDouble:
		n, _ := parseNumber(string(line))
		return vm.tableOf("double", lua.LNumber(n)), rest
	}
	switch n, _ := resp.ParseInt(line); {
	case kind == resp.KindInt:
		return lua.LNumber(n), rest
	case n < 0:
		return lua.LFalse, rest
	case kind == resp.KindBulk:
		return vm.newString(rest[:n]), rest[int(n)+crlf:]
	case kind == resp.KindVerbatim:
		t := vm.tableOf("string", vm.newString(rest[formatBytes+1:n]))
		t.RawSetString("format", lua.LString(rest[:formatBytes]))
		return vm.tableOf("verbatim_string", t), rest[int(n)+crlf:]
	default:
		return vm.readAggregate(kind, int(n), rest)
	}
}

func (vm *VM) readAggregate(kind resp.Kind, n int, data []byte) (v lua.LValue, rest []byte) {
	if kind != resp.KindMap && kind != resp.KindSet {
		list := vm.newTable(min(n, maxListLength), 0)
		for i := range n {
			v, data = vm.readReply(data)
			list.RawSetInt(i+1, v)
		}
		return list, data
	}
	t, name := vm.newTable(0, n), "set"
	if kind == resp.KindMap {
		name = "map"
	}
	for range n {
		var key lua.LValue
		var value lua.LValue = lua.LTrue
		if key, data = vm.readReply(data); kind == resp.KindMap {
			value, data = vm.readReply(data)
		}
		t.RawSet(key, value)
	}
	return vm.tableOf(name, t), data
}

// writeReply converts a script's result.
func (vm *VM) writeReply(w *resp.Writer, v lua.LValue, depth int) {
	vm.step()
	switch v := v.(type) {
	case lua.LString:
		vm.reserve(len(v))
		w.BulkString(string(v))
	case lua.LNumber:
		w.Int(truncate(float64(v)))
	case lua.LBool:
		switch {
		case vm.resp3:
			w.Bool(bool(v))
		case bool(v):
			w.Int(1)
		default:
			w.Null()
		}
	case *lua.LTable:
		if t := vm.contentsOf(v); depth == maxReplyDepth {
			w.Error("ERR reached lua stack limit")
		} else if !vm.writeScalar(w, t) {
			vm.writeAggregate(w, t, depth+1)
		}
	default:
		w.Null()
	}
}

// writeScalar writes a table that stands for a reply such as {ok = "OK"}.
func (vm *VM) writeScalar(w *resp.Writer, t *lua.LTable) (written bool) {
	text := func(t *lua.LTable, field string) (string, bool) {
		s, ok := t.RawGetString(field).(lua.LString)
		vm.reserve(len(s))
		return string(s), ok
	}
	if message, ok := text(t, "err"); ok {
		w.Error(strings.TrimRight(untilNUL(message), "\r\n"))
	} else if status, ok := text(t, "ok"); ok {
		w.Status(untilNUL(status))
	} else if n, ok := t.RawGetString("double").(lua.LNumber); ok {
		w.Double(float64(n))
	} else if digits, ok := text(t, "big_number"); ok {
		w.BigNumber(lineBreaksToSpaces.Replace(digits))
	} else if verbatim, ok := t.RawGetString("verbatim_string").(*lua.LTable); ok {
		format, hasFormat := text(verbatim, "format")
		s, hasString := text(verbatim, "string")
		if !hasFormat || !hasString {
			return false
		}
		w.Verbatim((untilNUL(format) + "   ")[:formatBytes], s)
	} else {
		return false
	}
	return true
}

var lineBreaksToSpaces = strings.NewReplacer("\r", " ", "\n", " ")

func (vm *VM) writeAggregate(w *resp.Writer, t *lua.LTable, depth int) {
	if pairs, ok := t.RawGetString("map").(*lua.LTable); ok {
		w.Map(vm.countFields(pairs))
		for key, value := range vm.fields(pairs) {
			vm.writeReply(w, key, depth)
			vm.writeReply(w, value, depth)
		}
	} else if members, ok := t.RawGetString("set").(*lua.LTable); ok {
		w.Set(vm.countFields(members))
		for member := range vm.fields(members) {
			vm.writeReply(w, member, depth)
		}
	} else {
		n := 0
		for itemOf(t, n+1) != lua.LNil {
			n++
		}
		w.Array(n)
		for i := range n {
			vm.writeReply(w, itemOf(t, i+1), depth)
		}
	}
}

func (vm *VM) countFields(t *lua.LTable) (n int) {
	for range vm.fields(t) {
		n++
	}
	return n
}
