package e2e

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	ft "github.com/picket-ha/picket/internal/fleettest"
)

// A counter is a plain client that increments a key of its own on one
// connection, which it never renews.
type counter struct {
	key                     string
	acknowledged, uncertain atomic.Int64
}

// A style wraps INCRs into what a client sends at once, and picks their results out of the replies.
type style func(key string) (commands [][]any, results func([]ft.Reply) ([]ft.Reply, error))

func pipelined(depth int) style {
	return func(key string) ([][]any, func([]ft.Reply) ([]ft.Reply, error)) {
		return slices.Repeat([][]any{{"INCR", key}}, depth), func(r []ft.Reply) ([]ft.Reply, error) { return r, nil }
	}
}

func readingBack(key string) ([][]any, func([]ft.Reply) ([]ft.Reply, error)) {
	return [][]any{{"INCR", key}, {"GET", key}, {"PUBLISH", "nobody", "x"}, {"INCR", key}}, func(r []ft.Reply) ([]ft.Reply, error) {
		if r[0].Type == ':' && r[1].Type == '$' && r[0].Text != r[1].Text {
			return nil, fmt.Errorf("GET gave %v after INCR gave %v", r[1], r[0])
		}
		return []ft.Reply{r[0], r[3]}, nil
	}
}

func inTransaction(key string) ([][]any, func([]ft.Reply) ([]ft.Reply, error)) {
	return [][]any{{"MULTI"}, {"INCR", key}, {"INCR", key}, {"EXEC"}}, func(r []ft.Reply) ([]ft.Reply, error) {
		if r[3].Type != '*' {
			return []ft.Reply{r[3], r[3]}, nil
		}
		return r[3].Items, nil
	}
}

func inScript(key string) ([][]any, func([]ft.Reply) ([]ft.Reply, error)) {
	return [][]any{{"EVAL", "return redis.call('INCR', KEYS[1])", 1, key}}, func(r []ft.Reply) ([]ft.Reply, error) { return r, nil }
}

// besideABlock is usually inside a wait that is about to time out.
func besideABlock(key string) ([][]any, func([]ft.Reply) ([]ft.Reply, error)) {
	return [][]any{{"BLPOP", key + ":empty", 0.002}, {"INCR", key}}, func(r []ft.Reply) ([]ft.Reply, error) {
		if !r[0].Null {
			return nil, fmt.Errorf("BLPOP got %v", r[0])
		}
		return r[1:], nil
	}
}

var everyStyle = []style{pipelined(1), pipelined(1), pipelined(16), readingBack, inTransaction, inScript}

type counters struct {
	t       *testing.T
	all     []*counter
	stopped atomic.Bool
	running sync.WaitGroup
}

// count starts a counter for each style. If exact, every INCR must return the
// next number; otherwise it may also be reported as uncertain or not run.
func count(t *testing.T, proxy *ft.PicketProxy, exact bool, keyOf func(int) string, styles ...style) *counters {
	cs := &counters{t: t}
	for i, style := range styles {
		c, conn := &counter{key: keyOf(i)}, proxy.Conn()
		cs.all = append(cs.all, c)
		cs.running.Go(func() {
			for !cs.stopped.Load() {
				if err := c.increment(conn, style, exact); err != nil {
					t.Errorf("%s: %v", c.key, err)
					return
				}
				time.Sleep(time.Millisecond) // leaves the fleet its CPU
			}
		})
	}
	t.Cleanup(cs.stop)
	cs.awaitProgress()
	return cs
}

func counterKey(i int) string { return fmt.Sprint("counter:", i) }

func (c *counter) increment(conn *ft.Conn, style style, exact bool) error {
	commands, pick := style(c.key)
	replies, err := exchange(conn, commands...)
	if err != nil {
		return err
	}
	results, err := pick(replies)
	for _, result := range results {
		switch next := c.acknowledged.Load() + 1; {
		case result.Type == ':' && (!exact || int64(result.Int()) == next):
			c.acknowledged.Add(1)
		case !exact && strings.HasPrefix(result.Text, "UNCERTAIN "):
			c.uncertain.Add(1)
		case !exact && strings.HasPrefix(result.Text, "TRYAGAIN "):
		default:
			return fmt.Errorf("INCR number %d got %v", next, result)
		}
	}
	return err
}

func (cs *counters) awaitProgress() {
	cs.t.Helper()
	for _, c := range cs.all {
		before := c.acknowledged.Load()
		ft.Eventually(cs.t, c.key+" grows", func() error {
			if cs.t.Failed() {
				cs.t.FailNow()
			}
			if c.acknowledged.Load() == before {
				return errors.New("no INCR is acknowledged")
			}
			return nil
		})
	}
}

func (cs *counters) stop() {
	cs.stopped.Store(true)
	cs.running.Wait()
}

// check stops the counters, and requires each key to hold the acknowledged
// increments, and at most the uncertain ones besides.
func (cs *counters) check(p *ft.Process) {
	cs.t.Helper()
	cs.stop()
	for _, c := range cs.all {
		got, least := int64(p.Must("GET", c.key).Int()), c.acknowledged.Load()
		if got < least || got > least+c.uncertain.Load() {
			cs.t.Errorf("%s is %d after %d acknowledged and %d uncertain increments", c.key, got, least, c.uncertain.Load())
		}
		cs.t.Logf("%s is %d: %d acknowledged, %d uncertain", c.key, got, least, c.uncertain.Load())
	}
}

// exchange sends a pipeline and returns its replies, errors included.
func exchange(conn *ft.Conn, commands ...[]any) ([]ft.Reply, error) {
	replies := make([]ft.Reply, len(commands))
	err := conn.Send(commands...)
	for i := 0; i < len(replies) && err == nil; i++ {
		if replies[i], err = conn.Receive(); replies[i].Type == '-' {
			err = nil
		}
	}
	return replies, err
}

// converse runs lines of the form "COMMAND ARGS -> REPLY", where the reply is
// the start of what ft.Reply prints. A line without a command only receives,
// and one without a reply only sends.
func converse(t *testing.T, conn *ft.Conn, script string) {
	t.Helper()
	for line := range strings.Lines(strings.TrimSpace(script)) {
		command, want, _ := strings.Cut(line, "->")
		var args []any
		for _, word := range strings.Fields(command) {
			args = append(args, word)
		}
		if len(args) > 0 {
			ft.Check(t, conn.Send(args))
		}
		if want = strings.TrimSpace(want); want == "" {
			continue
		}
		reply, err := conn.Receive()
		if reply.Type == 0 {
			t.Fatalf("%s: %v", strings.TrimSpace(line), err)
		}
		if got := reply.String(); !strings.HasPrefix(got, want) {
			t.Fatalf("%s: got %.300s", strings.TrimSpace(line), got)
		}
	}
}

// movePrimary moves the primary to the target, asking again while the last switchover is still ending.
func movePrimary(f *ft.Fleet, target *ft.Process) {
	f.T.Helper()
	ft.Eventually(f.T, target.String()+" becomes the primary", func() error {
		if primary, _ := f.Primary(); primary == target {
			return nil
		}
		_, err := f.Sentinels[0].Do(switchTo(target)...)
		return errors.Join(errors.New("it is not yet"), err)
	})
	f.Converges(target)
}

func awaitMetric(t *testing.T, proxy *ft.PicketProxy, name string, want float64) {
	t.Helper()
	ft.Eventually(t, fmt.Sprint(name, " is ", want), func() error {
		if got := proxy.Metrics().Of(t, name); got != want {
			return fmt.Errorf("it is %v", got)
		}
		return nil
	})
}

// anonymous returns a connection that has not logged in.
func anonymous(t *testing.T, lab *ft.Lab, addr string) *ft.Conn {
	t.Helper()
	conn, err := lab.Dial(t.Context(), "tcp", addr)
	ft.Check(t, err)
	t.Cleanup(func() { conn.Close() })
	return ft.NewConn(conn)
}
