package command

import (
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/picket-ha/picket/internal/acl"
	"github.com/picket-ha/picket/internal/fleettest"
	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/internal/server"
	"github.com/picket-ha/picket/replstream/internal/workload"
)

// oneReplyChecker returns a function that runs any data command, and fails
// unless that gives exactly one reply.
func oneReplyChecker(t testing.TB) func(t *testing.T, command []string) {
	s := localSession(t)
	config := s.engine.server.Config()
	config.MaxBulkBytes = 1 << 12
	fleettest.Check(t, s.engine.server.Reconfigure(config))
	inner := s.beginInner()
	return func(t *testing.T, command []string) {
		reply := inner.callInner(resp.Args(command...), func(cmd *server.Command, _ [][]byte) string {
			return either(cmd.Has(reads|writes) && cmd.Categories&acl.Scripting == 0, "", "ERR not a data command")
		})
		if _, rest, err := resp.ParseValue(reply); err != nil || len(rest) > 0 {
			t.Fatalf("%q gave %q", command, reply)
		}
		s.settle()
	}
}

func TestMangledCommandsGetOneReply(t *testing.T) {
	extremes := strings.Split(",0,1,-1,2,-2,+,-,(,[,*,$,>,#,~,inf,-inf,2147483648,4611686018427387904,9223372036854775807,-9223372036854775807,"+
		"-9223372036854775808,18446744073709551615,18446744073709551615-*,(0-0,COUNT,LIMIT,STREAMS,STORE,GET", ",")
	check, generator, random := oneReplyChecker(t), workload.New(2), rand.New(rand.NewPCG(2, 2))
	for range *steps {
		command := generator.Next()
		for range random.IntN(3) {
			at := 1 + random.IntN(len(command))
			replacement := [][]string{nil, {command[random.IntN(len(command))]}, {extremes[random.IntN(len(extremes))]}}[min(2, random.IntN(4))]
			command = slices.Replace(command, at, min(at+random.IntN(2), len(command)), replacement...)
		}
		check(t, command)
	}
}

func FuzzCommands(f *testing.F) {
	generator := workload.New(3)
	for range 50 {
		var script []string
		for range 20 {
			script = append(script, strings.Join(generator.Next(), " "))
		}
		f.Add(strings.Join(script, "\n"))
	}
	check := oneReplyChecker(f)
	f.Fuzz(func(t *testing.T, script string) {
		const fresh = "FLUSHALL\nSET string0 v\nHSET hash0 m1 v\nRPUSH list0 m1\nSADD set0 m1\nZADD zset0 1 m1\nXADD stream0 1 f v\nXGROUP CREATE stream0 group0 0\n"
		for line := range strings.SplitSeq(fresh+script, "\n") {
			check(t, strings.Split(line, " "))
		}
	})
}
