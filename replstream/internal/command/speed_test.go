package command

import (
	"bytes"
	"strconv"
	"testing"
)

// localSession dispatches as a client's session does, without a socket. The
// node stays locked until the test ends.
func localSession(t testing.TB) *Session {
	node := startNode(t, Hooks{Propagate: func(Effects) {}})
	node.Lock()
	t.Cleanup(node.Unlock)
	return node.newSession(node.server.NewLocalConn())
}

var commonCommands = []string{
	"SET k value", "SET k value EX 100", "GET k", "INCR n", "MSET a 1 b 2", "EXPIRE k 100", "LPUSH l element", "LRANGE l 0 99", "RPOP l",
	"HSET h f v", "HGET h f", "HGETALL h", "SADD s m", "SPOP s", "ZADD z 1 m", "ZINCRBY z 1 m", "ZRANGE z 0 -1", "ZPOPMIN z", "XADD x MAXLEN 10 * f v",
}

func TestCommonCommandsDoNotAllocate(t *testing.T) {
	s := localSession(t)
	for _, command := range commonCommands {
		args := bytes.Fields([]byte(command))
		if n := testing.AllocsPerRun(100, func() { s.Reset(); s.dispatch(args) }); n > 0 || s.Buf[0] == '-' {
			t.Errorf("%s: %v allocations, reply %q", command, n, s.Buf)
		}
	}
}

func BenchmarkAMillionKeys(b *testing.B) {
	const keys = 1_000_000
	s := localSession(b)
	key := []byte("key:000000000000")
	set, get := [][]byte{[]byte("SET"), key, make([]byte, 64)}, [][]byte{[]byte("GET"), key}
	run := func(args [][]byte, i int) {
		strconv.AppendInt(key[:4], int64(1e11+i%keys*7919%keys), 10)
		s.Reset()
		s.dispatch(args)
	}
	for i := range keys {
		run(set, i)
	}
	for _, args := range [][][]byte{set, get} {
		b.Run(string(args[0]), func(b *testing.B) {
			for i := 0; b.Loop(); i++ {
				run(args, i)
			}
		})
	}
}
