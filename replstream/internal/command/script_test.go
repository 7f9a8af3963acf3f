package command

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/picket-ha/picket/internal/fleettest"
	"github.com/picket-ha/picket/internal/server"
)

func TestAScriptReplicatesAsOneUnitOfEffects(t *testing.T) {
	node, stream := recordedNode(t)
	c := node.connect()
	c.do(evalOf(`redis.call('sadd', 's', 'm') redis.call('get', 'k') redis.call('spop', 's') redis.call('select', 2) redis.call('incr', 'n')`))
	stream.want(node, "MULTI; SADD s m; SREM s m; SELECT 2; INCR n; EXEC")
	c.want(evalOf(`redis.set_repl(redis.REPL_NONE) redis.call('incr', 'n') error('late')`), "-ERR user_script:1: late...")
	stream.want(node, "SELECT 0; INCR n")
	c.do(`SCRIPT LOAD "return 1"; ` + evalOf(`return redis.call('get', 'n')`))
	stream.want(node, "")
	c.do("MULTI; INCR a; " + evalOf(`redis.call('incr', 'b') redis.call('incr', 'c')`) + "; EXEC")
	stream.want(node, "MULTI; INCR a; INCR b; INCR c; EXEC")
}

func TestScriptsInTheStreamOfRedis62AreApplied(t *testing.T) {
	const sha = "e0e1f9fabfc9d4800c877a703b823ac0578ff8db"
	node, readOnly := refusingNode(t)
	readOnly.Store(true)
	applier, c := node.NewApplier(), node.connect()
	apply := func(words ...string) {
		var args [][]byte
		for _, word := range words {
			args = append(args, []byte(word))
		}
		node.locked(func() { fleettest.Check(t, applier.Apply(args)) })
	}
	apply("SCRIPT", "LOAD", "return 1")
	apply("SCRIPT", "LOAD", "local goto = 1")
	apply("EVAL", "redis.call('set', KEYS[1], 'v')", "1", "k")
	c.want("EVALSHA "+sha+" 0", ":1")
	c.want("GET k", `"v"`)
	apply("SCRIPT", "FLUSH")
	c.want("EVALSHA "+sha+" 0", "-NOSCRIPT...")
}

func TestAScriptsWritesPassTheGate(t *testing.T) {
	node, readOnly := refusingNode(t)
	c := node.connect()
	readOnly.Store(true)
	c.want(evalOf(`return redis.call('exists', 'k')`), ":0")
	c.want(evalOf(`return redis.call('set', 'k', 1)`), "-READONLY no script:...")
	c.want(evalOf("#!lua\nreturn 1"), "-READONLY no")
	c.want(evalOf("#!lua flags=no-writes\nreturn redis.call('exists', 'k')"), ":0")
}

func TestOnlyAScriptThatAllowsItRunsOnStaleData(t *testing.T) {
	c := startNode(t, Hooks{Admit: func(_ *Session, flags server.Flags) string {
		return either(flags&server.Stale == 0, "MASTERDOWN no", "")
	}}).connect()
	c.want(evalOf("return 1"), "-MASTERDOWN no")
	c.want(evalOf("#!lua flags=no-writes,allow-stale\nreturn 1"), ":1")
	c.want(evalOf("#!lua flags=no-writes,allow-stale\nreturn redis.call('get', 'k')"), "-MASTERDOWN no script:...")
}

func TestAScriptsReplyDependsOnWhatItsCommandsDid(t *testing.T) {
	var batches []string
	node := startNode(t, Hooks{EndBatch: func(_ *Session, wrote, read bool) { batches = append(batches, fmt.Sprint(wrote, read)) }})
	c := node.connect()
	for _, script := range []string{"return 1", "redis.call('get', 'k')", "redis.call('set', 'k', 1) error()"} {
		c.do(evalOf(script))
	}
	node.locked(func() {
		if want := []string{"false false", "false true", "true true"}; !slices.Equal(batches, want) {
			t.Errorf("got %q, want %q", batches, want)
		}
	})
}

func TestAPauseHoldsScriptsThatMayWrite(t *testing.T) {
	node := startNode(t, Hooks{})
	admin, writer := node.connect(), node.connect()
	admin.want("CLIENT PAUSE 600000 WRITE", "+OK")
	writer.send(evalOf("return redis.call('incr', 'n')"))
	node.awaitBlocked(1)
	admin.want(`EVAL_RO "return redis.call('exists', 'n')" 0`, ":0")
	admin.want(evalOf("#!lua flags=no-writes\nreturn 7"), ":7")
	sha := admin.do(`SCRIPT LOAD "#!lua flags=no-writes\nreturn 8"`).Str
	admin.want("EVALSHA "+sha+" 0", ":8")
	admin.want("CLIENT UNPAUSE", "+OK")
	writer.next(":1")
}

func TestBlockedClientsAreServedAfterAScriptAndNeverBlockIt(t *testing.T) {
	node := startNode(t, Hooks{})
	worker, c := node.connect(), node.connect()
	worker.send("BLPOP jobs 0")
	node.awaitBlocked(1)
	c.want(evalOf("redis.call('rpush', 'jobs', 'a') return {redis.call('llen', 'jobs'), redis.call('blpop', 'none', 0)}"), "*[:1 $nil]")
	worker.next(`*["jobs" "a"]`)
}

func TestMonitorShowsAScriptBeforeItsCommands(t *testing.T) {
	node := startNode(t, Hooks{})
	monitor := node.connect()
	monitor.want("MONITOR", "+OK")
	node.connect().do(evalOf("redis.call('get', 'k')"))
	for _, want := range []string{`] "EVAL"`, ` lua] "get" "k"`} {
		if got := monitor.receive().Str; !strings.Contains(got, want) {
			t.Errorf("got %s, want %s in it", got, want)
		}
	}
}

// awaitBusy returns a new client once the node refuses it.
func (n *testNode) awaitBusy() *client {
	n.t.Helper()
	c := n.connect()
	fleettest.Eventually(n.t, "a script is busy", func() error {
		if reply := c.do("PING"); reply.Str != string(errBusy) {
			return errors.New(reply.String())
		}
		return nil
	})
	return c
}

func TestScriptKillEndsEveryKindOfLoop(t *testing.T) {
	node := startNode(t, Hooks{}, "busy-reply-threshold", "10")
	runner := node.connect()
	for _, script := range []string{
		"while true do end",
		"local function f() return f() end f()",
		"while true do pcall(function() while true do end end) end",
		"while true do xpcall(error, function() while true do end end) end",
		"while true do coroutine.resume(coroutine.create(function() while true do end end)) end",
		"while true do redis.call('get', 'k') end",
		"return ('a'):rep(60):find(('a*'):rep(30) .. 'b')",
	} {
		runner.send(evalOf(script))
		node.awaitBusy().want("SCRIPT KILL", "+OK")
		runner.next("-ERR Script killed by user with SCRIPT KILL... script: ...")
		runner.want(evalOf("return redis.call('ping')"), "+PONG")
	}
}

func TestOnlyWhatTouchesNoDataRunsBesideABusyScript(t *testing.T) {
	node := startNode(t, Hooks{}, "busy-reply-threshold", "10")
	runner := node.connect()
	runner.send(evalOf("while true do end"))
	c := node.awaitBusy()
	c.want("HELLO 2; MULTI; SET k v", "-BUSY...")
	c.want("EXEC", "-EXECABORT Transaction discarded because of: BUSY...")

	locked := make(chan struct{})
	go node.locked(func() { close(locked) })
	fleettest.Throughout(t, 50*time.Millisecond, "the lock stays out of reach", func() error {
		select {
		case <-locked:
			return errors.New("it was taken")
		default:
			return nil
		}
	})
	node.KillBusyScripts()
	<-locked
	runner.next("-ERR Script killed...")
}

func TestShutdownNoSaveKeepsHalfAScriptFromEveryone(t *testing.T) {
	stream, halted := &recorder{}, make(chan struct{})
	node := startNode(t, Hooks{Propagate: stream.propagate, Halt: func() { close(halted) }}, "busy-reply-threshold", "10")
	node.locked(func() {
		node.Register(&server.Command{Name: "shutdown", Arity: -1, Flags: server.AllowBusy}, func(*Session, [][]byte) error { return errSyntax })
	})
	worker, reader := node.connect(), node.connect()
	worker.send("BLPOP jobs 0")
	node.awaitBlocked(1)
	node.connect().send(evalOf("redis.call('rpush', 'jobs', 'half') while true do end"))
	c := node.awaitBusy()
	c.want("SCRIPT KILL", "-UNKILLABLE...")
	c.want("SHUTDOWN", "-BUSY...")
	c.want("SHUTDOWN NOSAVE SAVE", "-BUSY...")
	c.send("SHUTDOWN NOSAVE")
	<-halted

	stream.want(node, "")
	reader.send("LLEN jobs")
	if reply, err := reader.replies.ReadValue(); err == nil {
		t.Errorf("a client got %s", reply)
	}
	if blocked := node.stats().BlockedClients; blocked != 1 {
		t.Error("the blocked client was served")
	}
	var snapshot *Snapshot
	node.locked(func() { snapshot = node.Snapshot() })
	if _, err := snapshot.WriteTo(io.Discard); !errors.Is(err, ErrAborted) {
		t.Errorf("writing a snapshot gave %v", err)
	}
}

func TestAScriptCannotWriteWithoutEnd(t *testing.T) {
	c := startNode(t, Hooks{}, "script-max-memory", "4mb").connect()
	c.want(evalOf("for i = 1, 1e9 do redis.call('setrange', 'k' .. i, 4000, 'x') end"), "-ERR Script stopped: it needs more than 4194304 bytes...")
	c.want("FLUSHALL; "+evalOf("return 1"), ":1")
}
