package command

import (
	"log/slog"
	"sync/atomic"

	"github.com/picket-ha/picket/internal/acl"
	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/internal/server"
	"github.com/picket-ha/picket/replstream/internal/script"
)

const (
	evaluates = server.NoScript | server.Stale | server.SkipMonitor
	evalArgs  = " numkeys [key ...] [arg ...]"

	errNoScript resp.ReplyError = "NOSCRIPT No matching script. Please use EVAL."
)

var scriptCommands = family{"scripting", acl.Scripting, []spec{
	{"eval", -3, evaluates | server.MayReplicate, countedKeys(2, readWrite), eval, "script" + evalArgs, "Runs a Lua script."},
	{"eval_ro", -3, evaluates | reads, countedKeys(2, acl.Read), eval, "script" + evalArgs, "Runs a Lua script that may not write."},
	{"evalsha", -3, evaluates | server.MayReplicate, countedKeys(2, readWrite), evalSHA, "sha1" + evalArgs, "Runs a cached script."},
	{"evalsha_ro", -3, evaluates | reads, countedKeys(2, acl.Read), evalSHA, "sha1" + evalArgs, "Runs a cached script that may not write."},
	{"script", -2, 0, noKeys, nil, "", "Manages Lua scripts."},
	{"script|load", 3, server.NoScript | server.Stale, noKeys, scriptLoad, "script", "Caches a script, and returns its SHA-1."},
	{"script|exists", -3, server.NoScript, noKeys, scriptExists, "sha1 [sha1 ...]", "Tells which scripts are cached."},
	{"script|flush", -2, server.NoScript, noKeys, scriptFlush, "[ASYNC|SYNC]", "Empties the cache."},
	{"script|kill", 2, server.NoScript | server.AllowBusy, noKeys, scriptKill, "", "Ends a busy script that has not written."},
	{"script|debug", 3, server.NoScript, noKeys, scriptDebug, "NO", "Accepts only NO, since there is no debugger."},
}}

// scripts is an engine's state of scripting.
type scripts struct {
	cache script.Cache
	vm    *script.VM // made for the first script
	run   scriptRun

	// busy is set while a script lets other clients in to be refused, and
	// closed when it ends.
	busy chan struct{}
	// These are set without the lock.
	killWhenBusy, halting atomic.Bool
	// halted means that the data holds half a script, which nobody may see.
	halted bool
}

// CachedScripts returns the number of scripts that EVALSHA can run.
func (e *Engine) CachedScripts() int { return e.scripts.cache.Len() }

func eval(s *Session, args [][]byte) error {
	return s.evaluate(args, s.engine.scripts.cache.Compile)
}

func evalSHA(s *Session, args [][]byte) error {
	const shaDigits = 40
	if len(args[1]) != shaDigits {
		return errNoScript
	}
	return s.evaluate(args, func(sha []byte) (*script.Script, error) {
		if found := s.engine.scripts.cache.Find(sha); found != nil {
			return found, nil
		}
		return nil, errNoScript
	})
}

func (s *Session) evaluate(args [][]byte, find func([]byte) (*script.Script, error)) error {
	e := s.engine
	if len(e.monitors) > 0 { // here, so that it comes before its commands
		s.feedMonitors(s.db, e.table.Get(s.running.name), args)
	}
	keys, err := parseInt(args[2])
	switch {
	case err != nil:
		return err
	case keys > int64(len(args)-3):
		return errorf("Number of keys can't be greater than number of args")
	case keys < 0:
		return errorf("Number of keys can't be negative")
	}
	found, err := find(args[1])
	if err != nil {
		return err
	}
	readOnly := s.running.flags&reads != 0
	if err := s.admitScript(found.Flags, readOnly); err != nil {
		return err
	}
	return s.runScript(script.Request{Script: found, Keys: args[3 : 3+keys], Args: args[3+keys:]}, readOnly)
}

// admitScript refuses at the start a script that says that it writes. One that
// declares nothing is refused only at its first write.
func (s *Session) admitScript(declared script.Flags, readOnly bool) error {
	if declared&script.NoCluster != 0 && s.engine.cluster != nil && !s.applying {
		return errorf("Can not run script on cluster, 'no-cluster' flag is set.")
	}
	var flags server.Flags
	if declared&script.AllowStale != 0 {
		flags |= server.Stale
	}
	if declared&(script.Declared|script.NoWrites) == script.Declared {
		if s.engine.full && declared&script.AllowOOM == 0 && !s.applying {
			return errOOM
		}
		flags |= writes
	}
	if refusal := s.admit(s, flags); refusal != "" {
		return resp.ReplyError(refusal)
	}
	if readOnly && flags&writes != 0 {
		return errorf("Can not execute a script with write flag using *_ro command.")
	}
	return nil
}

// flagsForPause lets a script that declares no-writes through a pause of writes.
func (s *Session) flagsForPause(cmd *server.Command, flags server.Flags, args [][]byte) server.Flags {
	if cmd.Categories&acl.Scripting == 0 || !cmd.Has(server.MayReplicate) {
		return flags
	}
	declared := script.FlagsOf(args[1])
	if found := s.engine.scripts.cache.Find(args[1]); found != nil {
		declared = found.Flags
	}
	if declared&script.NoWrites != 0 {
		return flags &^ server.MayReplicate
	}
	return flags
}

func scriptLoad(s *Session, args [][]byte) error {
	loaded, err := s.engine.scripts.cache.Load(args[2])
	switch {
	case err == nil:
		s.BulkString(loaded.SHA())
	case s.applying:
		// The data does not depend on it: what scripts do arrives as commands, or fails at EVALSHA.
		s.engine.log(slog.LevelWarn, "a script from the primary does not compile", "error", err)
	default:
		return err
	}
	return nil
}

func scriptExists(s *Session, args [][]byte) error {
	s.Array(len(args) - 2)
	for _, sha := range args[2:] {
		s.Int(either[int64](s.engine.scripts.cache.Find(sha) != nil, 1, 0))
	}
	return nil
}

func scriptFlush(s *Session, args [][]byte) error {
	if len(args) > 3 || len(args) == 3 && !is(args[2], "sync") && !is(args[2], "async") {
		return errorf("SCRIPT FLUSH only support SYNC|ASYNC option")
	}
	s.engine.scripts.cache.Flush()
	s.OK()
	return nil
}

func scriptDebug(s *Session, args [][]byte) error {
	switch {
	case is(args[2], "yes"), is(args[2], "sync"):
		return errorf("Picket nodes do not support the Lua debugger")
	case !is(args[2], "no"):
		return errorf("Use SCRIPT DEBUG YES/SYNC/NO")
	}
	s.OK()
	return nil
}
