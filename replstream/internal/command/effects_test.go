package command

import (
	"bytes"
	"errors"
	"io"
	"strconv"
	"strings"
	"testing"

	"github.com/picket-ha/picket/internal/fleettest"
	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/internal/server"
	"github.com/picket-ha/picket/replstream/internal/workload"
)

// A recorder turns effects into a replication stream.
type recorder struct {
	stream []byte
	db     int
}

func (r *recorder) propagate(effects Effects) {
	if effects.FirstDB != AnyDB {
		if effects.FirstDB != r.db {
			r.stream = resp.AppendCommand(r.stream, "SELECT", strconv.Itoa(effects.FirstDB))
		}
		r.db = effects.LastDB
	}
	r.stream = append(r.stream, effects.Commands...)
}

// take empties the recorder, and returns its commands.
func (r *recorder) take(n *testNode) (commands [][]string) {
	n.Lock()
	defer n.Unlock()
	for reader := resp.NewReader(bytes.NewReader(r.stream), resp.Limits{}); ; {
		command, err := reader.ReadCommand()
		if errors.Is(err, io.EOF) {
			r.stream = nil
			return commands
		}
		fleettest.Check(n.t, err)
		commands = append(commands, resp.Strings(command.Args))
	}
}

func (r *recorder) want(n *testNode, script string) {
	n.t.Helper()
	var lines []string
	for _, command := range r.take(n) {
		lines = append(lines, strings.Join(command, " "))
	}
	if got := strings.Join(lines, "; "); got != script {
		n.t.Fatalf("the stream:\n got %s\nwant %s", got, script)
	}
}

func recordedNode(t testing.TB, directives ...string) (*testNode, *recorder) {
	r := &recorder{}
	return startNode(t, Hooks{Propagate: r.propagate}, directives...), r
}

// runWorkload sends at least n commands, and leaves no transaction open.
func runWorkload(c *client, generator *workload.Generator, n int) {
	for n > 0 {
		var batch [][]string
		for len(batch) < min(n, 100) || generator.InTransaction() {
			batch = append(batch, generator.Next())
		}
		c.sendAll(batch...)
		for range batch {
			c.receive()
		}
		n -= len(batch)
	}
}

// freeze stops expiry, once the lifetimes of the workload's short-lived keys are over.
func freeze(n *testNode) {
	n.connect().do("BLPOP nothing 0.03")
	n.locked(func() {
		for n.expireDue() {
		}
		n.SetPassive(true)
	})
}

func TestEffectsReproduceTheData(t *testing.T) {
	primary, stream := recordedNode(t)
	runWorkload(primary.connect(), workload.New(11), 20000)
	freeze(primary)
	commands, want := stream.take(primary), contentsOf(t, primary.addr)

	replica := startNode(t, Hooks{})
	applier := replica.NewApplier()
	replica.locked(func() {
		replica.SetPassive(true)
		for _, command := range commands {
			if err := applier.Apply(resp.Args(command...)); err != nil {
				t.Errorf("%q: %v", command, err)
			}
		}
	})
	checkSameContents(t, contentsOf(t, replica.addr), want)
}

func TestWhatIsPropagated(t *testing.T) {
	node, stream := recordedNode(t)
	c := node.connect()
	for _, step := range []struct{ commands, effects string }{
		{"GET k; DEL k; SET k v XX; SADD s", ""},
		{"set k v NX GET EXAT 4102444800", "SET k v PXAT 4102444800000"},
		{"EXPIREAT k 4102444801; GETEX k PERSIST; EXPIRE k -1", "PEXPIREAT k 4102444801000; PERSIST k; DEL k"},
		{"INCRBYFLOAT n 1.50; HINCRBYFLOAT h f 2", "SET n 1.5 KEEPTTL; HSET h f 2"},
		{"sadd s a; SPOP s", "SADD s a; SREM s a"},
		{"MULTI; GET n; DEL n; EXEC", "DEL n"},
		{"MULTI; PUBLISH c m; SELECT 1; SET a 1; SELECT 2; SET b 2; EXEC; SELECT 0", "SELECT 1; MULTI; PUBLISH c m; SET a 1; SELECT 2; SET b 2; EXEC"},
		{"RPUSH l a b c; BLPOP none l 0; LMPOP 1 l RIGHT COUNT 9", "SELECT 0; RPUSH l a b c; LPOP l; RPOP l 2"},
		{"DEBUG SET-ACTIVE-EXPIRE 0; SET old v PXAT 1; APPEND old w", "SET old v PXAT 1; MULTI; DEL old; APPEND old w; EXEC"},
		{"XADD x MINID ~ 0 5-* f v; XTRIM x MAXLEN ~ 0", "XADD x 5-0 f v; XTRIM x MAXLEN 0"},
	} {
		c.do(step.commands)
		stream.want(node, step.effects)
	}
}

func TestApplierReportsWhatItCannotDo(t *testing.T) {
	node := startNode(t, Hooks{Admit: func(*Session, server.Flags) string { return "READONLY no" }})
	fleettest.Check(t, node.Table().Rename("del", ""))
	applier := node.NewApplier()
	node.Lock()
	defer node.Unlock()
	for _, step := range []struct{ command, failure string }{
		{"SET k v PXAT 1", ""},
		{"APPEND k w", ""},
		{"LPUSH k v", "WRONGTYPE"},
		{"PFADD h a", "do not support HyperLogLog"},
		{"HPEXPIREAT h 1 FIELDS 1 f", "do not support hash field TTLs"},
		{"NOSUCH", "unknown command"},
		{"SELECT 16", "out of range"},
		{"MULTI", ""},
		{"INCR k", ""},
		{"EXEC", "incr: ERR value is not an integer"},
		{"DEL", "wrong number of arguments"},
		{"DEL k", ""},
	} {
		err := applier.Apply(resp.Args(strings.Fields(step.command)...))
		if (err != nil) != (step.failure != "") || err != nil && !strings.Contains(err.Error(), step.failure) {
			t.Errorf("%s: got %v, want %q", step.command, err, step.failure)
		}
	}
	if node.Keys() != 0 {
		t.Error("a disabled DEL was not applied")
	}
}

func TestInnerCommandsObeyTheCallerAndPropagateAsOne(t *testing.T) {
	node, stream := recordedNode(t)
	node.Register(&server.Command{Name: "each", Arity: -2, Flags: server.MayReplicate}, func(s *Session, args [][]byte) error {
		inner := s.beginInner()
		s.Array(len(args) - 1)
		for _, command := range args[1:] {
			s.Raw(inner.callInner(bytes.Fields(command), func(*server.Command, [][]byte) string { return "" }))
		}
		return nil
	})
	c := node.connect()
	c.want("ACL SETUSER u on nopass +@all ~ok*; AUTH u any", "+OK")
	c.want(`EACH "INCR ok" "BLPOP okay 0" "SELECT 1" "INCR ok" "GET secret"`, "*[:1 *nil +OK :1 -NOPERM...")
	c.do("INCR ok")
	stream.want(node, "MULTI; INCR ok; SELECT 1; INCR ok; EXEC; SELECT 0; INCR ok")
}
