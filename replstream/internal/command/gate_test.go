package command

import (
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/picket-ha/picket/internal/server"
)

// refusingNode refuses writes while the flag is set.
func refusingNode(t *testing.T) (*testNode, *atomic.Bool) {
	var readOnly atomic.Bool
	return startNode(t, Hooks{Admit: func(_ *Session, flags server.Flags) string {
		return either(readOnly.Load() && flags&server.Write != 0, "READONLY no", "")
	}}), &readOnly
}

func TestAdmitIsAskedAgainAtExec(t *testing.T) {
	node, readOnly := refusingNode(t)
	c := node.connect()
	c.want("MULTI; SET k v", "+QUEUED")
	readOnly.Store(true)
	c.want("EXEC", "-EXECABORT Transaction discarded because of: READONLY no")
	c.want("MULTI; SET k v; EXEC", "-EXECABORT Transaction discarded because of previous errors.")
	c.want("MULTI; EXISTS k; EXEC", "*[:0]")
}

func TestAWriteAfterADemotionInTheSameTransactionIsRefused(t *testing.T) {
	node, readOnly := refusingNode(t)
	node.RegisterDebug("demote", func(s *Session, _ [][]byte) error {
		readOnly.Store(true)
		return s.count(0)
	})
	node.connect().want("MULTI; INCR n; DEBUG DEMOTE; INCR n; GET n; EXEC", `*[:1 :0 -READONLY no "1"]`)
}

func TestPauseHoldsWritesAndAsksAdmitAfterwards(t *testing.T) {
	node, readOnly := refusingNode(t)
	admin, writer, transaction, publisher := node.connect(), node.connect(), node.connect(), node.connect()
	transaction.do("MULTI; SET t v")
	admin.want("DEBUG SET-ACTIVE-EXPIRE 0; SET old v PXAT 1; CLIENT PAUSE 600000 WRITE", "+OK")
	writer.send("PING; SET k v; PING")
	transaction.send("EXEC")
	publisher.send("PUBLISH c m")
	writer.next("+PONG")
	node.awaitBlocked(3)
	admin.want("MGET k t old", "*[$nil $nil $nil]")
	admin.want("DBSIZE", ":1")

	readOnly.Store(true)
	admin.want("CLIENT UNPAUSE", "+OK")
	writer.next("-READONLY no")
	writer.next("+PONG")
	transaction.next("-EXECABORT Transaction discarded because of: READONLY no")
	publisher.next(":0")
}

func TestPauseEndsByItself(t *testing.T) {
	c, began := startNode(t, Hooks{}).connect(), time.Now()
	c.want("CLIENT PAUSE 50; PING", "+PONG")
	if took := time.Since(began); took < 50*time.Millisecond {
		t.Errorf("the pause lasted %v", took)
	}
}

func TestHoldWritesLetsPublishThroughAndOutlastsUnpause(t *testing.T) {
	node := startNode(t, Hooks{})
	writer, other := node.connect(), node.connect()
	node.locked(func() { node.HoldWrites(time.Now().Add(time.Hour)) })
	writer.send("SET k v")
	node.awaitBlocked(1)
	other.want("CLIENT UNPAUSE; MULTI; PUBLISH c m; EXISTS k; EXEC", "*[:0 :0]")
	node.locked(func() { node.HoldWrites(time.Time{}) })
	writer.next("+OK")
}

func TestEndBatchSaysWhatRepliesDependOn(t *testing.T) {
	var batches []string
	node := startNode(t, Hooks{EndBatch: func(_ *Session, wrote, read bool) { batches = append(batches, fmt.Sprint(wrote, read)) }})
	c := node.connect()
	for _, script := range []string{"PING; PUBLISH c m", "GET k", "SET k v", "INCR k", "WATCH k; MULTI; EXEC"} {
		c.do(script)
	}
	node.locked(func() {
		if want := []string{"false false", "false true", "true true", "false true", "false true"}; !slices.Equal(batches, want) {
			t.Errorf("got %q, want %q", batches, want)
		}
	})
}

func TestAServedClientsReplyIsNeverSentIfItsReleaseFails(t *testing.T) {
	node := startNode(t, Hooks{
		EndBatch: func(s *Session, wrote, _ bool) {
			if s.Conn.Name() == "worker" && wrote {
				s.Node.(*atomic.Bool).Store(true)
			} else if s.Node == nil {
				s.Node = new(atomic.Bool)
			}
		},
		AwaitRelease: func(s *Session) error {
			return either(s.Node.(*atomic.Bool).Load(), errors.New("no quorum"), nil)
		},
	})
	worker := node.connect()
	worker.do("CLIENT SETNAME worker")
	worker.send("BLPOP jobs 0")
	node.awaitBlocked(1)
	node.connect().want("RPUSH jobs a", ":1")
	if reply, err := worker.replies.ReadValue(); err == nil {
		t.Errorf("the worker got %s", reply)
	}
}

func TestWatch(t *testing.T) {
	node := startNode(t, Hooks{})
	c, other := node.connect(), node.connect()
	for _, step := range []struct{ before, between, reply string }{
		{"SET k v", "GET k; SET other v; SELECT 1; SET k v; SELECT 0", "*[]"},
		{"SET k v", "SET k v", "*nil"},
		{"DEL k", "SET k v; DEL k", "*nil"},
		{"SET k v", "FLUSHALL", "*nil"},
		{"DEL k", "FLUSHALL", "*[]"},
		{"SELECT 1; SET k v; SELECT 0", "SWAPDB 0 1", "*nil"},
		{"DEBUG SET-ACTIVE-EXPIRE 0; SET k v PXAT 1", "GET k", "*[]"},
	} {
		other.do(step.before)
		c.do("WATCH k")
		other.do(step.between)
		c.compare(step.between, c.do("MULTI; EXEC"), step.reply)
	}
}

func TestACLCoversKeysThatArgumentsHide(t *testing.T) {
	c := startNode(t, Hooks{}).connect()
	c.want("SET secret s; SET inbox s; RPUSH ok t; ACL SETUSER u on nopass +@all ~ok* %W~inbox; AUTH u any", "+OK")
	c.want("SET inbox v", "+OK")
	for _, command := range []string{
		"SET inbox v GET", "GETSET inbox v", "SORT ok ALPHA STORE secret", "ZUNIONSTORE ok2 1 secret", "COPY secret ok2",
		"XREADGROUP GROUP streams streams STREAMS secret >", "BLMPOP 1 2 ok secret LEFT", "RENAME inbox ok2",
	} {
		c.want(command, "-NOPERM...")
	}
	c.want("SORT ok ALPHA GET secre*", "-ERR GET option of SORT denied...")
}

func TestUnsupportedCommandsAreNamed(t *testing.T) {
	c := startNode(t, Hooks{}).connect()
	c.want("PFADD h a", "-ERR unknown command 'PFADD': Picket nodes do not support HyperLogLog")
	c.want("SADD s a; SRANDMEMBER s -9223372036854775807", "-ERR value is out of range: the reply would exceed...")
}
