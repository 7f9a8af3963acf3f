package command

import (
	"bytes"
	"context"
	"log/slog"
	"math"
	"time"

	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/internal/server"
	"github.com/picket-ha/picket/replstream/internal/script"
)

// A scriptRun is the running script, and its [script.Host].
type scriptRun struct {
	inner    *Session
	script   *script.Script
	readOnly bool
	killed   bool
	keys     [][]byte // that it declared
	slot     int      // that it must keep to in cluster mode, or -1 until that is known

	// From the first Poll on, so that a short script pays for neither.
	since       time.Time
	dataBytesAt int64
}

func (s *Session) runScript(request script.Request, readOnly bool) error {
	e, declared := s.engine, request.Script.Flags
	if e.scripts.vm == nil {
		e.scripts.vm = script.NewVM()
	}
	run, full := &e.scripts.run, e.full
	*run = scriptRun{inner: s.beginInner(), script: request.Script, readOnly: readOnly || declared&script.NoWrites != 0, keys: request.Keys, slot: -1}
	e.full = full && declared&script.AllowOOM == 0
	request.Host = run
	// What a primary has done stands, whatever the setting here.
	request.MaxMemoryBytes = either(s.applying, math.MaxInt64, e.config.ScriptMaxMemory)

	err := e.scripts.vm.Run(request, s.Writer)

	s.readData, e.full = s.readData || run.inner.readData, full
	run.inner.dropReplies()
	e.endBusy(s)
	return err
}

// Call implements [script.Host].
func (r *scriptRun) Call(args [][]byte, resp3 bool) []byte {
	r.inner.RESP3 = resp3
	reply := r.inner.callInner(args, r.vet)
	if reply[0] == byte(resp.KindError) {
		return r.reword(reply, args)
	}
	return reply
}

func (r *scriptRun) vet(cmd *server.Command, args [][]byte) (refusal string) {
	switch {
	case cmd.Has(server.NoScript):
		return "ERR This Redis command is not allowed from script"
	case r.readOnly && cmd.Has(writes|server.MayReplicate):
		return "ERR Write commands are not allowed from read-only scripts."
	case r.inner.engine.cluster != nil && !r.inner.applying:
		return r.route(cmd, args)
	}
	return ""
}

// scriptRefusals pairs how a refusal to a client starts with what a script is told instead.
var scriptRefusals = [][2]string{
	{"ERR unknown command", "ERR Unknown Redis command called from script"},
	{"ERR unknown subcommand '", "ERR Unknown Redis command called from script"},
	{"NOPERM this user has no permissions to run", "ERR The user executing the script can't run this command or subcommand"},
	{"NOPERM this user has no permissions to access one of the keys", "ERR The user executing the script can't access at least one of the keys mentioned in the command arguments"},
	{"NOPERM this user has no permissions to access one of the channels", "ERR The user executing the script can't publish to the channel mentioned in the command"},
}

func (r *scriptRun) reword(reply []byte, args [][]byte) []byte {
	var reworded resp.Writer
	cmd, refusal := r.inner.engine.table.Find(args)
	if cmd != nil && refusal != "" {
		reworded.Error("ERR Wrong number of args calling Redis command from script")
		return reworded.Buf
	}
	if explainUnknown(args[0], refusal) != refusal {
		return reply // it names the feature that is missing
	}
	for _, pair := range scriptRefusals {
		if bytes.HasPrefix(reply[1:], []byte(pair[0])) {
			reworded.Error(pair[1])
			return reworded.Buf
		}
	}
	return reply
}

// Permits implements [script.Host].
func (r *scriptRun) Permits(args [][]byte) (permitted, known bool) {
	cmd, refusal := r.inner.engine.table.Find(args)
	return refusal == "" && r.inner.Conn.Permits(cmd, args), cmd != nil
}

// Log implements [script.Host].
func (r *scriptRun) Log(level slog.Level, message string) {
	r.inner.engine.log(level, "a script says", "message", message, "script", r.script.SHA())
}

func (e *Engine) log(level slog.Level, message string, attributes ...any) {
	if e.hooks.Log != nil {
		e.hooks.Log.Log(context.Background(), level, message, attributes...)
	}
}
