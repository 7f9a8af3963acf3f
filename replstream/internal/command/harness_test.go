package command

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/picket-ha/picket/internal/fleettest"
	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/internal/server"
	"github.com/picket-ha/picket/replstream/internal/workload"
)

// A testNode is an engine that serves on loopback.
type testNode struct {
	*Engine
	t    testing.TB
	addr string
}

// startNode takes directives as names and values in turn.
func startNode(t testing.TB, hooks Hooks, directives ...string) *testNode {
	config := DefaultConfig()
	config.DebugCommand = "yes"
	if len(directives) > 0 {
		fleettest.Check(t, Options.ConfigSet(&config, directives...))
	}
	e := New(config, hooks)
	e.SetPropagating(true)
	serverConfig, role := server.DefaultConfig(), e.Role()
	serverConfig.Port, serverConfig.Bind, role.Logger = 0, []string{"127.0.0.1"}, slog.New(slog.DiscardHandler)
	srv, err := server.New(serverConfig, role)
	fleettest.Check(t, err)
	e.Attach(srv)
	fleettest.Check(t, srv.Listen())

	ctx, stop := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { _ = srv.Serve(ctx) })
	running.Go(func() { e.Run(ctx) })
	t.Cleanup(func() {
		stop()
		running.Wait()
		e.Close()
	})
	return &testNode{e, t, fmt.Sprintf("127.0.0.1:%d", srv.Port())}
}

func (n *testNode) locked(f func()) {
	n.Lock()
	defer n.Unlock()
	f()
}

func (n *testNode) stats() (stats Stats) {
	n.locked(func() { stats = n.Stats() })
	return stats
}

func (n *testNode) await(what string, holds func(Stats) bool) {
	n.t.Helper()
	fleettest.Eventually(n.t, what, func() error {
		if stats := n.stats(); !holds(stats) {
			return fmt.Errorf("%+v", stats)
		}
		return nil
	})
}

func (n *testNode) awaitBlocked(clients int) {
	n.t.Helper()
	n.await("clients block", func(s Stats) bool { return s.BlockedClients == clients })
}

func (n *testNode) connect() *client { return dial(n.t, n.addr) }

func startRedis(t testing.TB, config ...string) *fleettest.Process {
	return fleettest.NewLab(t).NewNode(fleettest.Redis, "redis", config...).Start()
}

func contentsOf(t testing.TB, addr string) map[string]string {
	t.Helper()
	contents, err := workload.Contents(t.Context(), addr)
	fleettest.Check(t, err)
	return contents
}

func checkSameContents(t testing.TB, got, want map[string]string) {
	t.Helper()
	for name := range want {
		if got[name] != want[name] {
			t.Errorf("%q:\n got %.500s\nwant %.500s", name, got[name], want[name])
		}
	}
	if len(got) != len(want) || len(want) == 0 {
		t.Errorf("got %d items, want %d and some", len(got), len(want))
	}
}

type client struct {
	t       testing.TB
	conn    net.Conn
	replies *resp.Reader
}

func dial(t testing.TB, addr string) *client {
	conn, err := net.Dial("tcp", addr)
	fleettest.Check(t, err)
	t.Cleanup(func() { conn.Close() })
	return &client{t, conn, resp.NewReader(conn, resp.Limits{})}
}

func (c *client) sendAll(commands ...[]string) {
	c.t.Helper()
	var encoded []byte
	for _, command := range commands {
		encoded = resp.AppendCommand(encoded, command...)
	}
	_, err := c.conn.Write(encoded)
	fleettest.Check(c.t, err)
}

// send pipelines commands that are separated by semicolons.
func (c *client) send(script string) (sent int) {
	c.t.Helper()
	var commands [][]string
	for line := range strings.SplitSeq(script, ";") {
		args, err := resp.SplitArgs(line)
		fleettest.Check(c.t, err)
		commands = append(commands, args)
	}
	c.sendAll(commands...)
	return len(commands)
}

func (c *client) receive() resp.Value {
	c.t.Helper()
	fleettest.Check(c.t, c.conn.SetReadDeadline(time.Now().Add(fleettest.Patience)))
	reply, err := c.replies.ReadValue()
	fleettest.Check(c.t, err)
	return reply
}

// do returns the last reply of a script.
func (c *client) do(script string) (reply resp.Value) {
	c.t.Helper()
	for range c.send(script) {
		reply = c.receive()
	}
	return reply
}

// want checks the last reply of a script. A final "..." matches anything.
func (c *client) want(script, reply string) {
	c.t.Helper()
	c.compare(script, c.do(script), reply)
}

// next checks the next reply or push.
func (c *client) next(reply string) {
	c.t.Helper()
	c.compare("next reply", c.receive(), reply)
}

func (c *client) compare(what string, reply resp.Value, want string) {
	c.t.Helper()
	prefix, open := strings.CutSuffix(want, "...")
	if got := reply.String(); got != want && (!open || !strings.HasPrefix(got, prefix)) {
		c.t.Fatalf("%s:\n got %s\nwant %s", what, got, want)
	}
}
