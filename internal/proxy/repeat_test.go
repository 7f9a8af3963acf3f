package proxy

import (
	"strings"
	"testing"

	ft "github.com/picket-ha/picket/internal/fleettest"
)

// Each story has a client's pipeline, all that the node must then see and what
// it answers, and how the client's replies begin.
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
	"a script's own error proves nothing": {
		pipeline: "EVAL s 0", want: `-"READONLY says the script`,
		node: `EVAL s 0 -> -DEMOTED script: 1f
			EVAL s 0 -> -READONLY says the script`,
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
				if reply.Type == 0 || !strings.HasPrefix(reply.String(), want) {
					t.Fatalf("got %v (%v), want %s", reply, err, want)
				}
			}
		})
	}
}
