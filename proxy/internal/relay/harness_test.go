package relay

import (
	"context"
	"log/slog"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"

	ft "github.com/picket-ha/picket/internal/fleettest"
	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/internal/respclient"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// hangUp, as a scripted reply, closes the connection.
const hangUp = "hang up"

// A scriptedNode plays a sentinel and the one node of a group or cluster. It
// expects the requests of its script in order, and gives their replies.
type scriptedNode struct {
	t    *testing.T
	addr string

	mu     sync.Mutex
	script []string
	// withdrawn has AUTH fail.
	withdrawn atomic.Bool
	// demoted has the next HELLO say that the node is a replica.
	demoted   atomic.Bool
	greetings atomic.Int32
}

func startScriptedNode(t *testing.T, script string) *scriptedNode {
	l, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	ft.Check(t, err)
	n := &scriptedNode{t: t, addr: l.Addr().String()}
	for line := range strings.Lines(strings.TrimSpace(strings.ReplaceAll(script, "SELF", n.addr))) {
		n.script = append(n.script, strings.TrimSpace(line))
	}
	var running sync.WaitGroup
	running.Go(func() {
		for conn, err := l.Accept(); err == nil; conn, err = l.Accept() {
			running.Go(func() { n.serve(conn) })
		}
	})
	t.Cleanup(func() {
		l.Close()
		if running.Wait(); len(n.script) > 0 {
			t.Errorf("the node never got %q", n.script)
		}
	})
	return n
}

func (n *scriptedNode) serve(conn net.Conn) {
	defer conn.Close()
	for requests, pipelined := resp.NewReader(conn, resp.Limits{}), false; ; {
		cmd, err := requests.ReadCommand()
		if err != nil {
			return
		}
		reply := n.answer(strings.Join(resp.Strings(cmd.Args), " "))
		// Valkey gives no answer to a failed login behind another request.
		if pipelined && strings.HasPrefix(reply, "-WRONGPASS") {
			n.t.Error("a login was sent behind another request")
		}
		pipelined = len(requests.Buffered()) > 0
		if reply == hangUp+"\r\n" {
			linger(conn)
			return
		}
		if _, _ = conn.Write([]byte(reply)); strings.HasPrefix(reply, "-UNBLOCKED force") {
			_, _ = requests.ReadCommand() // as if the close were slow to arrive
			return
		}
	}
}

func (n *scriptedNode) answer(request string) string {
	var w resp.Writer
	host, port, _ := net.SplitHostPort(n.addr)
	switch name, _, _ := strings.Cut(request, " "); name {
	case "AUTH":
		if n.withdrawn.Load() {
			return "-WRONGPASS invalid username-password pair\r\n"
		}
		w.OK()
	case "HELLO":
		n.greetings.Add(1)
		role := "master"
		if n.demoted.Swap(false) {
			role = "replica"
		}
		w.BulkStrings("role", role)
	case "SUBSCRIBE", "PING":
		w.OK()
	case "SENTINEL":
		w.BulkStrings(host, port)
	case "ROLE":
		w.BulkStrings("master")
	case "CLUSTER":
		w.BulkString("id " + n.addr + "@1 myself,master - 0 0 1 connected 0-16383\n")
	case "COMMAND":
		describeCommands(&w)
	default:
		return n.next(request)
	}
	return string(w.Buf)
}

func describeCommands(w *resp.Writer) {
	commands := []struct {
		name, flag  string
		first, last int64
	}{
		{"get", "readonly", 1, 1}, {"incr", "write", 1, 1}, {"del", "write", 1, -1}, {"blpop", "blocking", 1, -2}, {"watch", "fast", 1, -1},
		{"eval", "movablekeys", 0, 0}, {"publish", "pubsub", 0, 0}, {"multi", "fast", 0, 0}, {"exec", "fast", 0, 0}, {"wait", "fast", 0, 0},
		{"select", "fast", 0, 0},
	}
	w.Array(len(commands))
	for _, c := range commands {
		w.Array(6)
		w.BulkString(c.name)
		w.Int(-1)
		w.BulkStrings(c.flag)
		w.Int(c.first)
		w.Int(c.last)
		w.Int(1)
	}
}

func (n *scriptedNode) next(request string) string {
	n.mu.Lock()
	defer n.mu.Unlock()
	if len(n.script) == 0 || !strings.HasPrefix(n.script[0], request+" -> ") {
		n.t.Errorf("the node got %q, and its script goes on with %q", request, n.script)
		return "-ERR unexpected\r\n"
	}
	reply := strings.TrimPrefix(n.script[0], request+" -> ")
	n.script = n.script[1:]
	return strings.ReplaceAll(reply, "|", "\r\n") + "\r\n"
}

// connect runs a proxy before the node, and returns a client of it.
func (n *scriptedNode) connect(sharded bool, hold time.Duration) *ft.Conn {
	t, host := n.t, ft.NewLab(n.t).Observer
	dialer := respclient.Dialer{Timeout: ft.Patience}
	config := Config{
		Listen: host.Addr(0), Group: "g", Sentinels: []string{n.addr}, SentinelDialer: dialer, NodeDialer: dialer,
		Hold: hold, HoldBytes: 1 << 20, ReplyTimeout: ft.Patience, ClientBufferBytes: 1 << 20, MaxClients: 10, Log: slog.New(slog.DiscardHandler),
	}
	if sharded {
		config.Cluster = []string{n.addr}
	}
	p, err := Listen(config)
	ft.Check(t, err)
	ctx, stop := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { p.Run(ctx) })
	t.Cleanup(func() {
		stop()
		running.Wait()
	})

	var client *ft.Conn
	ft.Eventually(t, "the proxy is ready", func() error {
		conn, err := host.Dial(ctx, "tcp", p.Addr().String())
		if err != nil {
			return err
		}
		client = ft.NewConn(conn)
		if _, err = client.Do("AUTH", "x"); err != nil {
			conn.Close()
		}
		return err
	})
	t.Cleanup(func() { client.Close() })
	return client
}
