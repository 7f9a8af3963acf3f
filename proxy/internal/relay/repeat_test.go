package relay

import (
	"errors"
	"io"
	"strings"
	"testing"

	ft "github.com/picket-ha/picket/internal/fleettest"
)

// Each story has a client's pipeline, all that the node must then see and what
// it answers, and how the client's replies begin. The key a is in slot 15495.
var stories = map[string]struct {
	sharded, impatient   bool
	pipeline, node, want string
}{
	"refused writes are repeated in order, with the reads between them": {
		pipeline: "GET a, INCR a, GET a, INCR a", want: `:"0", :"1", :"1", :"2"`,
		node: `GET a -> :0
			INCR a -> -DEMOTED
			GET a -> :0
			INCR a -> -DEMOTED
			INCR a -> :1
			GET a -> :1
			INCR a -> :2`,
	},
	"a write is not repeated behind a later one that ran": {
		pipeline: "INCR a, INCR b", want: `-"TRYAGAIN The request had no effect: a later request, :"1"`,
		node: `INCR a -> -READONLY This primary has no lease
			INCR b -> :1`,
	},
	"a write without a reply is never repeated": {
		pipeline: "INCR a, INCR a, GET a", want: `:"1", -"UNCERTAIN, :"2"`,
		node: `INCR a -> :1
			INCR a -> hang up
			GET a -> :2`,
	},
	"a refused write is not repeated behind one that may have run": {
		pipeline: "INCR a, INCR a", want: `-"TRYAGAIN, -"UNCERTAIN`,
		node: `INCR a -> -DEMOTED
			INCR a -> hang up`,
	},
	"a read that keeps closing its connection is given up": {
		pipeline: "GET a", want: `-"UNCERTAIN`, node: strings.Repeat("GET a -> hang up\n", maxLosses+1),
	},
	"the hold limit ends the attempts": {
		impatient: true, pipeline: "INCR a", want: `-"TRYAGAIN The request had no effect: no primary took it`,
		node: strings.Repeat("INCR a -> -LOADING Redis is loading\n", freeAttempts),
	},
	"other errors are the client's": {
		pipeline: "INCR a, INCR b, BLPOP c 0", want: `-"OOM, -"MOVED, -"UNBLOCKED`,
		node: `INCR a -> -OOM no room
			INCR b -> -MOVED 1 SELF
			BLPOP c 0 -> -UNBLOCKED client unblocked via CLIENT UNBLOCK`,
	},
	"a blocked command does not return to the connection that Redis is closing": {
		pipeline: "BLPOP a 0", want: `:"1"`,
		node: `BLPOP a 0 -> -UNBLOCKED force unblock from blocking operation, instance state changed (master -> replica?)
			BLPOP a 0 -> :1`,
	},
	"a pop whose reply is lost ends the connection, behind the earlier replies": {
		pipeline: "INCR a, BLPOP b 0, INCR a", want: `:"1", ` + hangUp,
		node: `INCR a -> :1
			BLPOP b 0 -> hang up`,
	},
	"a script's own error proves nothing": {
		pipeline: "EVAL s 0", want: `-"READONLY says the script`,
		node: `EVAL s 0 -> -DEMOTED script: 1f
			EVAL s 0 -> -READONLY says the script`,
	},
	"a script that Redis 6.2 refuses is repeated, unless the error is another": {
		pipeline: "EVAL s 0", want: `-"ERR Error running script (call to f_1f): @user_script:2: @user_script: 2: -OOM`,
		node: `EVAL s 0 -> -ERR Error running script (call to f_1f): @user_script:1: @user_script: 1: -DEMOTED
			EVAL s 0 -> -@user_script: 1: -DEMOTED
			EVAL s 0 -> -ERR Error running script (call to f_1f): @user_script:2: @user_script: 2: -OOM no room`,
	},
	"a message that a replica gave to nobody is published again": {
		pipeline: "INCR a, PUBLISH c m", want: `:"1", :"3"`,
		node: `INCR a -> -DEMOTED
			PUBLISH c m -> :0
			INCR a -> :1
			PUBLISH c m -> :3`,
	},
	"a message that was heard is not": {
		pipeline: "INCR a, PUBLISH c m", want: `-"TRYAGAIN, :"1"`,
		node: `INCR a -> -DEMOTED
			PUBLISH c m -> :1`,
	},
	"a transaction is repeated whole": {
		pipeline: "MULTI, INCR a, EXEC", want: `+"OK", +"QUEUED", *[:"1"]`,
		node: `MULTI -> +OK
			EXEC -> *0
			MULTI -> +OK
			INCR a -> -DEMOTED
			EXEC -> -EXECABORT Transaction discarded because of previous errors.
			MULTI -> +OK
			INCR a -> +QUEUED
			EXEC -> -EXECABORT Transaction discarded because of: DEMOTED
			MULTI -> +OK
			INCR a -> +QUEUED
			EXEC -> *1|:1`,
	},
	"a transaction whose MULTI failed is not": {
		pipeline: "MULTI, INCR a, EXEC", want: `+"OK", +"QUEUED", -"UNCERTAIN`,
		node: `MULTI -> +OK
			EXEC -> *0
			MULTI -> -LOADING Redis is loading
			INCR a -> :1
			EXEC -> -ERR EXEC without MULTI`,
	},
	"a watched transaction that is refused fails as if a key had changed": {
		pipeline: "WATCH a, MULTI, INCR a, EXEC", want: `+"OK", +"OK", +"QUEUED", *null`,
		node: `WATCH a -> +OK
			MULTI -> +OK
			EXEC -> *0
			MULTI -> +OK
			INCR a -> -DEMOTED
			EXEC -> -EXECABORT Transaction discarded because of previous errors.`,
	},
	"WAIT vouches for nothing once the connection of the writes is lost": {
		pipeline: "INCR a, GET a, WAIT 1 0, WAIT 1 0, INCR a, WAIT 1 0", want: `:"1", :"1", :"0", :"0", :"2", :"1"`,
		node: `INCR a -> :1
			GET a -> hang up
			GET a -> :1
			INCR a -> :2
			WAIT 1 0 -> :1`,
	},
	"nor does a later write make up for that": {
		pipeline: "INCR a, GET a, BLPOP b 0, INCR a, WAIT 1 0, WAIT 1 0, INCR a, WAIT 1 0", want: `:"1", :"1", :"7", :"2", :"0", :"0", :"3", :"1"`,
		node: `INCR a -> :1
			GET a -> hang up
			GET a -> :1
			BLPOP b 0 -> :7
			INCR a -> :2
			INCR a -> :3
			WAIT 1 0 -> :1`,
	},
	"the commands behind a MULTI that no primary took do not run": {
		impatient: true, pipeline: "MULTI, INCR a, EXEC, GET a", want: `+"OK", +"QUEUED", -"TRYAGAIN The request had no effect, :"0"`,
		node: strings.Repeat("MULTI -> +OK\nEXEC -> -"+abortedBecause+"LOADING Redis is loading\n", freeAttempts) + "GET a -> :0",
	},
	"nor those behind one that a node could not take yet": {
		pipeline: "MULTI, INCR a, EXEC", want: `+"OK", +"QUEUED", -"EXECABORT Transaction discarded because of: LOADING`,
		node: `MULTI -> -LOADING Redis is loading
			EXEC -> -ERR EXEC without MULTI`,
	},
	"a forbidden MULTI opens nothing": {
		pipeline: "MULTI, GET a", want: `-"NOPERM, :"0"`,
		node: `MULTI -> -NOPERM no
			EXEC -> -ERR EXEC without MULTI
			GET a -> :0`,
	},
	"a WATCH that no primary took fails one transaction": {
		impatient: true, pipeline: "WATCH a, MULTI, INCR a, EXEC, MULTI, EXEC", want: `-"TRYAGAIN, +"OK", +"QUEUED", *null, +"OK", *""`,
		node: strings.Repeat("WATCH a -> -LOADING Redis is loading\n", freeAttempts) + strings.Repeat("MULTI -> +OK\nEXEC -> *0\n", 2),
	},
	"nothing runs behind a SELECT that no primary took": {
		impatient: true, pipeline: "SELECT 1, INCR a", want: `-"TRYAGAIN, ` + hangUp,
		node: strings.Repeat("SELECT 1 -> -LOADING Redis is loading\n", freeAttempts),
	},
	"nor behind one that the proxy declines": {
		pipeline: "WATCH a, SELECT 1, INCR a", want: `+"OK", -"ERR the user, ` + hangUp, node: "WATCH a -> +OK",
	},
	"a SELECT that a node rejects is only an error": {
		pipeline: "SELECT 99, GET a", want: `-"ERR DB, :"0"`,
		node: `SELECT 99 -> -ERR DB index is out of range
			GET a -> :0`,
	},
	"a script's own error is no redirection": {
		sharded: true, pipeline: "EVAL s 1 a, EVAL s 1 a, EVAL s 1 a, EVAL s 0", want: `-"MOVED job, -"ASK 15495, -"MOVED 1, -"MOVED 2`,
		node: `EVAL s 1 a -> -MOVED job queue:done
			EVAL s 1 a -> -ASK 15495 queue:done
			EVAL s 1 a -> -MOVED 1 SELF
			EVAL s 0 -> -MOVED 2 SELF`,
	},
	"a script that a cluster refused is repeated": {
		sharded: true, pipeline: "EVAL s 1 a", want: `:"1"`,
		node: `EVAL s 1 a -> -MOVED 15495 SELF
			EVAL s 1 a -> -CLUSTERDOWN The shard of hash slot 15495 has no primary
			EVAL s 1 a -> -TRYAGAIN Keys of this hash slot are still arriving from another shard
			EVAL s 1 a -> :1`,
	},
	"in a cluster only the same key keeps its order": {
		sharded: true, pipeline: "INCR {t}a, INCR {t}b, GET {t}b, GET {t}a", want: `:"1", :"5", :"5", :"1"`,
		node: `INCR {t}a -> -ASK 1 SELF
			INCR {t}b -> :5
			GET {t}b -> :5
			GET {t}a -> :0
			ASKING -> +OK
			INCR {t}a -> :1
			GET {t}a -> :1`,
	},
	"nothing in its slot overtakes a request with several keys": {
		sharded: true, pipeline: "DEL {t}a {t}b, INCR {t}b", want: `:"2", :"1"`,
		node: `DEL {t}a {t}b -> -TRYAGAIN Multiple keys request during rehashing of slot
			DEL {t}a {t}b -> :2
			INCR {t}b -> :1`,
	},
	"a message waits for the writes before it": {
		sharded: true, pipeline: "INCR a, PUBLISH c m", want: `:"1", :"0"`,
		node: `INCR a -> -CLUSTERDOWN The cluster is down
			INCR a -> :1
			PUBLISH c m -> :0`,
	},
	"a redirection to a stranger is not followed": {
		sharded: true, pipeline: "INCR a", want: `:"1"`,
		node: `INCR a -> -ASK 1 127.0.0.1:0
			INCR a -> :1`,
	},
	"a split write that half ran says so": {
		sharded: true, pipeline: "DEL a b", want: `-"UNCERTAIN The request may have run for some keys or shards only: NOPERM`,
		node: `DEL a -> :1
			DEL b -> -NOPERM no`,
	},
}

func TestWhatIsRepeated(t *testing.T) {
	for name, story := range stories {
		t.Run(name, func(t *testing.T) {
			hold := ft.Patience
			if story.impatient {
				hold = 0
			}
			client := startScriptedNode(t, strings.ReplaceAll(story.node, "DEMOTED", replicaRefusal)).connect(story.sharded, hold)
			_, err := client.Write([]byte(strings.ReplaceAll(story.pipeline, ", ", "\r\n") + "\r\n"))
			ft.Check(t, err)
			for want := range strings.SplitSeq(story.want, ", ") {
				reply, err := client.Receive()
				if want == hangUp && errors.Is(err, io.EOF) {
					continue
				}
				if reply.Type == 0 || !strings.HasPrefix(reply.String(), want) {
					t.Fatalf("got %v (%v), want %s", reply, err, want)
				}
			}
		})
	}
}

func TestReadsAreNotSentToAPrimaryThatRestartedAsAReplica(t *testing.T) {
	n := startScriptedNode(t, "GET a -> :1\nGET a -> hang up\nGET a -> :2")
	client := n.connect(false, ft.Patience)
	_, err := client.Do("GET", "a")
	ft.Check(t, err)
	n.demoted.Store(true)
	before := n.greetings.Load()
	_, err = client.Do("GET", "a")
	ft.Check(t, err)
	if got := n.greetings.Load() - before; got < 2 {
		t.Fatalf("the read was repeated after %d greetings, so on the connection to the replica", got)
	}
}
