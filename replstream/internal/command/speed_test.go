package command

import (
	"bytes"
	"strconv"
	"strings"
	"testing"

	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/internal/server"
	"github.com/picket-ha/picket/replstream/internal/workload"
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

// FuzzCommands checks that any data command, on keys of every type, gives
// exactly one reply.
func FuzzCommands(f *testing.F) {
	generator := workload.New(3)
	for range 100 {
		var script []string
		for range 20 {
			script = append(script, strings.Join(generator.Next(), " "))
		}
		f.Add(strings.Join(script, "\n"))
	}
	s := localSession(f)
	config := s.engine.server.Config()
	config.MaxBulkBytes = 1 << 20
	if err := s.engine.server.Reconfigure(config); err != nil {
		f.Fatal(err)
	}
	inner := s.beginInner()
	f.Fuzz(func(t *testing.T, script string) {
		const fresh = "FLUSHALL\nSET string0 v\nHSET hash0 m1 v\nRPUSH list0 m1\nSADD set0 m1\nZADD zset0 1 m1\nXADD stream0 1 f v\nXGROUP CREATE stream0 group0 0\n"
		for line := range strings.SplitSeq(fresh+script, "\n") {
			reply := inner.callInner(bytes.Split([]byte(line), []byte(" ")), func(cmd *server.Command) string {
				return either(cmd.Has(reads|writes), "", "ERR not a data command")
			})
			if _, rest, err := resp.ParseValue(reply); err != nil || len(rest) > 0 {
				t.Fatalf("%q gave %q", line, reply)
			}
			s.settle()
		}
	})
}
