package command

import (
	"fmt"
	"testing"
)

// block starts one client for each command, in order.
func (n *testNode) block(commands ...string) (clients []*client) {
	already := n.stats().BlockedClients
	for i, command := range commands {
		clients = append(clients, n.connect())
		clients[i].send(command)
		n.awaitBlocked(already + i + 1)
	}
	return clients
}

func TestBlockedClientsAreServedInOrderBeforeAnyoneElse(t *testing.T) {
	node, stream := recordedNode(t)
	waiting := node.block("BZPOPMIN jobs 0", "BLPOP other jobs jobs 0", "BRPOP jobs 0; PING", "BLMPOP 0 1 jobs LEFT COUNT 2", "BLPOP jobs 0")
	node.connect().want("RPUSH jobs a b c d; LLEN jobs", ":0")
	waiting[1].next(`*["jobs" "a"]`)
	waiting[2].next(`*["jobs" "d"]`)
	waiting[2].next("+PONG")
	waiting[3].next(`*["jobs" *["b" "c"]]`)
	stream.want(node, "RPUSH jobs a b c d; LPOP jobs; RPOP jobs; LPOP jobs 2")

	node.connect().do("ZADD jobs 1 m")
	waiting[0].next(`*["jobs" "m" "1"]`)
	node.awaitBlocked(1)
}

func TestServingOneClientCanServeTheNext(t *testing.T) {
	node, stream := recordedNode(t)
	waiting := node.block("BLPOP c 0", "BRPOPLPUSH b c 0", "BLMOVE a b LEFT LEFT 0")
	node.connect().do("LPUSH a x")
	waiting[0].next(`*["c" "x"]`)
	stream.want(node, "LPUSH a x; LMOVE a b LEFT LEFT; RPOPLPUSH b c; LPOP c")
}

func TestWhatWakesABlockedPop(t *testing.T) {
	node := startNode(t, Hooks{})
	c := node.connect()
	for _, script := range []string{
		"MULTI; RPUSH k gone; DEL k; EXEC; SET k string; DEL k; RPUSH k x",
		"RPUSH other x; RENAME other k",
		"SELECT 1; RPUSH k x; MOVE k 0; SELECT 0",
		"SELECT 1; RPUSH k x; SWAPDB 0 1; SELECT 0",
		"FLUSHALL; SADD s x; SORT s ALPHA STORE k",
	} {
		waiting := node.block("BLPOP k 0")
		c.do(script)
		waiting[0].next(`*["k" "x"]`)
	}
}

func TestHowAWaitEndsWithoutData(t *testing.T) {
	node := startNode(t, Hooks{})
	c := node.connect()
	c.want("BLMOVE a b LEFT LEFT 0.01", "*nil")

	id := c.do("CLIENT ID").Int
	c.send("BLPOP k 0")
	node.awaitBlocked(1)
	node.connect().want(fmt.Sprint("CLIENT UNBLOCK ", id, " ERROR"), ":1")
	c.next("-UNBLOCKED client unblocked via CLIENT UNBLOCK")

	waiting := node.block("BLPOP k 0", "XREAD BLOCK 0 STREAMS s $")
	node.locked(node.ReleaseBlocked)
	for _, w := range waiting {
		w.next("-UNBLOCKED force unblock...")
	}

	node.block("BLPOP k 0")[0].conn.Close()
	node.awaitBlocked(0)
	c.want("RPUSH k x; LLEN k", ":1")
}

func TestBlockedStreamReads(t *testing.T) {
	node := startNode(t, Hooks{})
	c := node.connect()
	c.do("XADD s 1 f old; XGROUP CREATE s g $")
	const read = "XREADGROUP GROUP g %s BLOCK 0 STREAMS s >"
	waiting := node.block(fmt.Sprintf(read, "a"), fmt.Sprintf(read, "b"), "XREAD BLOCK 0 STREAMS none s $ $", "XREAD BLOCK 0 STREAMS s 5")
	c.do("XADD s 2 f new")
	for _, w := range []*client{waiting[0], waiting[2]} {
		w.next(`*[*["s" *[*["2-0" *["f" "new"]]]]]`)
	}
	c.want("XPENDING s g", `*[:1 "2-0" "2-0" *[*["a" "1"]]]`)
	c.do("DEL s")
	waiting[1].next("-NOGROUP...")
	c.do("XADD s 6 f later")
	waiting[3].next(`*[*["s" *[*["6-0" *["f" "later"]]]]]`)
}
