package e2e

import (
	"errors"
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	ft "github.com/picket-ha/picket/internal/fleettest"
)

func TestSwitchoverDuringALongScriptKeepsItsWrite(t *testing.T) {
	const spinThenWrite = `
		local function micros() local t = redis.call('TIME') return t[1] * 1e6 + t[2] end
		local deadline = micros() + 4.5e6
		repeat until micros() > deadline
		return redis.call('SET', KEYS[1], 1)`
	t.Parallel()
	f := startObserved(t, patientStockGroup())
	script := wantNoReply(t, f.A, "EVAL", spinThenWrite, 1, "slow")
	_, refusal := f.Sentinels[0].Do("SENTINEL", "FAILOVER", group)
	t.Log("refusal:", refusal)

	var acknowledged []string
	if _, err := script.Receive(); err == nil {
		acknowledged = []string{"slow"}
	}
	recoversWith(f, ft.Seeded(), acknowledged)
}

func TestSwitchoverMovesAPrimaryThatIsOutOfMemory(t *testing.T) {
	t.Parallel()
	f := startObserved(t, patientStockGroup())
	f.A.Must("CONFIG", "SET", "maxmemory", 1)
	refused(t, f.A, "^OOM", "SET", "more", 1)
	f.Sentinels[0].Must("SENTINEL", "FAILOVER", group)
	f.Converges(f.B, f.C)
	recoversWith(f, ft.Seeded())
}

// A worker survives a closed connection, but an error reply ends it.
func TestSwitchoversSendBlockedWorkersNoError(t *testing.T) {
	on(t, allModes, switchesOverUnderBlockedWorkers)
}

func switchesOverUnderBlockedWorkers(t *testing.T, o ft.Options) {
	const workers = 8
	o.DownAfter = patientStockGroup().DownAfter
	f := startObserved(t, o)
	for turn := range 6 {
		primary := f.Nodes[turn%3]
		var waiting []*ft.Conn
		for range workers {
			conn := primary.Conn()
			ft.Check(t, conn.Send([]any{"BLPOP", "jobs", 0}))
			waiting = append(waiting, conn)
		}
		primary.AwaitInfo("blocked_clients", workers)
		movePrimary(f, f.Nodes[(turn+1)%3])
		for _, conn := range waiting {
			if reply, err := conn.Receive(); reply.Type != 0 || os.IsTimeout(err) {
				t.Fatalf("in switchover %d a worker got %v (%v), want a closed connection", turn+1, reply, err)
			}
		}
	}
}

func TestNoReplyShowsAWriteThatNoReplicaHas(t *testing.T) {
	const fillAll = `redis.call('SET', 'text', 1) redis.call('RPUSH', 'list', 1) redis.call('RPUSH', 'moved', 1)
		redis.call('ZADD', 'sorted', 1, 1) redis.call('XADD', 'stream', '*', 'a', 1)`
	blocked := []string{
		"BLPOP list 0", "BLMOVE moved to LEFT LEFT 0", "BZPOPMIN sorted 0",
		"XREAD BLOCK 0 STREAMS stream $", "XREADGROUP GROUP readers one BLOCK 0 STREAMS stream >",
	}
	later := []string{
		"GET text", "EXISTS text", "TYPE text", "TTL text", "TOUCH text", "DUMP text", "LLEN text", "SETNX text 2", "GETEX text",
		"DBSIZE", "KEYS t*", "SCAN 0", "RANDOMKEY", "OBJECT ENCODING text", "MEMORY USAGE text", "SORT_RO to",
		"XINFO STREAM stream", "XPENDING stream readers", "BLPOP to 1", "BLPOP text 1",
		"EVAL return(redis.call('GET','text')) 0", "EVAL_RO return(redis.call('GET','text')) 0", "EVAL error(redis.call('GET','text')) 0",
		"MULTI; GET text; EXEC", "WATCH text; MULTI; EXEC",
	}
	t.Parallel()
	o := quorumGroup()
	o.DownAfter = 10 * time.Second
	f := startObserved(t, o)
	f.A.Must("XGROUP", "CREATE", "stream", "readers", "$", "MKSTREAM")

	conns := map[string]*ft.Conn{}
	send := func(scripts []string) {
		for _, script := range scripts {
			conns[script] = f.A.Conn()
			_, err := conns[script].Write([]byte(inlineCommands(script)))
			ft.Check(t, err)
		}
	}
	send(blocked)
	f.A.AwaitInfo("blocked_clients", len(blocked))
	freeze(f.B, f.C)
	wantNoReply(t, f.A, "EVAL", fillAll, 0)
	send(later)

	var listeners sync.WaitGroup
	for script, conn := range conns {
		listeners.Go(func() {
			conn.Timeout = 2 * time.Second
			reply, err := conn.Receive()
			for range strings.Count(script, ";") { // only the last reply of a transaction tells anything
				if err == nil {
					reply, err = conn.Receive()
				}
			}
			if !errors.Is(err, os.ErrDeadlineExceeded) && !matches(reply.Text, "^(READONLY|NOREPLICAS|MASTERDOWN)") {
				t.Errorf("%s was answered: %v (%v)", script, reply, err)
			}
		})
	}
	listeners.Wait()
}

// inlineCommands quotes each word of commands that are joined by semicolons.
func inlineCommands(script string) (lines string) {
	for command := range strings.SplitSeq(script, ";") {
		lines += `"` + strings.Join(strings.Fields(command), `" "`) + "\"\r\n"
	}
	return lines
}
