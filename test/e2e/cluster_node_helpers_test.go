package e2e

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	ft "github.com/picket-ha/picket/internal/fleettest"
)

// The tests of cluster nodes give the sentinels' orders themselves, to choose the moment of each.

func makeDurable(t *testing.T, shard []*ft.Process) {
	t.Helper()
	order := []any{"PICKET", "MEMBERS", 0}
	for _, node := range shard {
		order = append(order, node.NodeID())
	}
	shard[0].Must(order...)
	for _, node := range shard {
		ft.Eventually(t, "the node set is committed", func() error {
			if info := node.Info(); info["picket_members"] == "" || info["picket_previous_members"] != "" {
				return fmt.Errorf("%s has members %q", node, info["picket_members"])
			}
			return nil
		})
	}
}

// promoteBest fails a shard over to the most advanced of the given replicas.
func promoteBest(t *testing.T, epoch int, replicas ...*ft.Process) *ft.Process {
	t.Helper()
	for _, node := range replicas {
		node.Must("PICKET", "FENCE", epoch, 0)
	}
	best := slices.MaxFunc(replicas, func(a, b *ft.Process) int {
		return cmp.Compare(a.Info().Int("master_repl_offset"), b.Info().Int("master_repl_offset"))
	})
	best.Must("PICKET", "PROMOTE", epoch, 1)
	for _, node := range ft.Except(replicas, best) {
		node.Must("PICKET", "FOLLOW", epoch, 1, best.Host.IP, best.Port)
		node.AwaitLevel(best)
	}
	return best
}

// A move is the migration of one slot, step by step.
type move struct {
	slot           int
	source, target *ft.Process
}

func (m move) key(n int) string { return fmt.Sprintf("{%s}%d", ft.KeyIn(m.slot), n) }

func (m move) importing() {
	m.target.Must("CLUSTER", "SETSLOT", m.slot, "IMPORTING", m.source.NodeID())
}
func (m move) migrating() {
	m.source.Must("CLUSTER", "SETSLOT", m.slot, "MIGRATING", m.target.NodeID())
}

func (m move) assignAt(node *ft.Process) {
	node.Must("CLUSTER", "SETSLOT", m.slot, "NODE", m.target.NodeID())
}

// command returns the MIGRATE of the keys from first up to end, through a port of the target's host.
func (m move) command(port, timeoutMs, first, end int) []any {
	command := []any{"MIGRATE", m.target.Host.IP, port, "", 0, timeoutMs, "KEYS"}
	for n := first; n < end; n++ {
		command = append(command, m.key(n))
	}
	return command
}

func (m move) send(first, end int) { m.source.Must(m.command(m.target.Port, 30000, first, end)...) }

// A gate passes one MIGRATE on to its target, and keeps back the replies to its keys.
type gate struct {
	port     int
	upstream *ft.Conn
	// answered is closed when the target has answered for every key.
	answered chan struct{}
	// verdict takes whether to pass those replies on, or to hang up.
	verdict chan bool
}

func newGate(t *testing.T, target *ft.Process, keys int) *gate {
	listener, upstream := target.Host.Listen(), target.Conn()
	g := &gate{listener.Addr().(*net.TCPAddr).Port, upstream, make(chan struct{}), make(chan bool, 1)}
	t.Cleanup(func() { listener.Close(); close(g.verdict) })
	go func() {
		source, err := listener.Accept()
		if err != nil {
			return
		}
		defer source.Close()
		go func() { _, _ = io.Copy(upstream, source) }()
		replies := bufio.NewReader(upstream)
		pass := func(lines int) (text string) {
			for range lines {
				line, _ := replies.ReadString('\n')
				text += line
			}
			return text
		}
		fmt.Fprint(source, pass(2)) // to the greeting and SELECT
		kept := pass(keys)
		if close(g.answered); <-g.verdict {
			fmt.Fprint(source, kept)
			<-g.verdict
		}
	}()
	return g
}

// sendInVain leaves the keys at both ends: the source never hears that they arrived.
func (m move) sendInVain(t *testing.T, first, end int) {
	t.Helper()
	g := newGate(t, m.target, end-first)
	g.verdict <- false
	refused(t, m.source, "^IOERR", m.command(g.port, 30000, first, end)...)
}

// incrementers are clients that each increment one key, and count what was acknowledged.
type incrementers struct {
	stop    atomic.Bool
	running sync.WaitGroup
	acked   []int
}

func startIncrementers(c *ft.Cluster, keys []string) *incrementers {
	w := &incrementers{acked: make([]int, len(keys))}
	for i, key := range keys {
		w.running.Go(func() {
			for ; !w.stop.Load(); time.Sleep(5 * time.Millisecond) {
				if _, err := c.Do("INCR", key); err == nil {
					w.acked[i]++
				}
			}
		})
	}
	c.T.Cleanup(w.finish)
	return w
}

func (w *incrementers) finish() {
	w.stop.Store(true)
	w.running.Wait()
}

// wantNoReply requires a command to stay unanswered for a moment, and returns its connection.
func wantNoReply(t *testing.T, node *ft.Process, command ...any) *ft.Conn {
	t.Helper()
	conn := node.Conn()
	conn.Timeout = 300 * time.Millisecond
	if reply, err := conn.Do(command...); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Fatalf("%v was answered: %v, %v", command, reply, err)
	}
	conn.Timeout = ft.Patience
	return conn
}

func wantReply(t *testing.T, conn *ft.Conn, pattern string) {
	t.Helper()
	if reply, err := conn.Receive(); !matches(reply.String(), pattern) {
		t.Fatalf("got %v (%v), want %q", reply, err, pattern)
	}
}
