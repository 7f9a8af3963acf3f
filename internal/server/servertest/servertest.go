// Package servertest runs a server.Server inside a test, and talks to it, or
// to a real Redis, in inline commands and one-line renderings of the replies.
package servertest

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"net"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/picket-ha/picket/internal/conffile"
	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/internal/server"
)

const patience = time.Minute

// Config parses directives on top of a free loopback port.
func Config(t testing.TB, directives ...string) server.Config {
	t.Helper()
	config, _, err := server.Options.Load(conffile.Source{Lines: append([]string{"port 0", "bind 127.0.0.1"}, directives...)})
	check(t, err)
	return config
}

// Start serves role until the test ends.
func Start(t testing.TB, role server.Role, directives ...string) *server.Server {
	t.Helper()
	if role.Logger == nil {
		role.Logger = slog.New(slog.DiscardHandler)
	}
	s, err := server.New(Config(t, directives...), role)
	check(t, err)
	check(t, s.Listen())
	Serve(t, s)
	return s
}

// Serve runs a server that is listening until the test ends.
func Serve(t testing.TB, s *server.Server) {
	ctx, stop := context.WithCancel(context.Background())
	served := make(chan error)
	go func() { served <- s.Serve(ctx) }()
	t.Cleanup(func() {
		stop()
		check(t, <-served)
	})
}

// Client is a connection that fails its test on an error.
type Client struct {
	net.Conn
	Reader *resp.Reader
	t      testing.TB
}

// Connect dials the server's first address.
func Connect(t testing.TB, s *server.Server) *Client {
	t.Helper()
	return Dial(t, s.Addrs()[0].Network(), s.Addrs()[0].String())
}

// Dial connects to any server.
func Dial(t testing.TB, network, addr string) *Client {
	t.Helper()
	conn, err := net.Dial(network, addr)
	check(t, err)
	return Wrap(t, conn)
}

// Wrap makes a Client of a connection, and closes it when the test ends.
func Wrap(t testing.TB, conn net.Conn) *Client {
	t.Cleanup(func() { conn.Close() })
	check(t, conn.SetDeadline(time.Now().Add(patience)))
	return &Client{Conn: conn, Reader: resp.NewReader(conn, resp.Limits{}), t: t}
}

// Send writes inline commands in one piece.
func (c *Client) Send(lines ...string) {
	c.t.Helper()
	_, err := io.WriteString(c, strings.Join(lines, "\r\n")+"\r\n")
	check(c.t, err)
}

// Receive reads a reply.
func (c *Client) Receive() resp.Value {
	c.t.Helper()
	v, err := c.Reader.ReadValue()
	check(c.t, err)
	return v
}

// Do sends a command and reads its reply.
func (c *Client) Do(line string) resp.Value {
	c.t.Helper()
	c.Send(line)
	return c.Receive()
}

// Expect reads replies and compares their renderings. A wanted one that ends
// in "..." is a prefix.
func (c *Client) Expect(replies ...string) {
	c.t.Helper()
	for _, want := range replies {
		got := c.Receive().String()
		if prefix, cut := strings.CutSuffix(want, "..."); got != want && !(cut && strings.HasPrefix(got, prefix)) {
			c.t.Fatalf("\n got %.2000s\nwant %s", got, want)
		}
	}
}

// Check sends a command and expects its replies.
func (c *Client) Check(line string, replies ...string) {
	c.t.Helper()
	c.Send(line)
	c.Expect(replies...)
}

// AwaitClose reads until the server closes the connection, and returns what came first.
func (c *Client) AwaitClose() string {
	c.t.Helper()
	rest, err := io.ReadAll(c.Reader)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		c.t.Fatal("the connection stays open")
	}
	return string(rest)
}

// Play runs a transcript. A line "> command" is sent, "2> command" goes on a
// second connection, "# text" is a comment, and any other line is a reply to
// Expect on the connection that was named last. "2>" alone only names it.
func Play(t *testing.T, path string, dial func() *Client) {
	t.Helper()
	text, err := os.ReadFile(path)
	check(t, err)
	clients := map[string]*Client{}
	var current *Client
	var lineNumber int
	defer func() {
		if t.Failed() {
			t.Logf("at %s:%d", path, lineNumber)
		}
	}()
	for line := range strings.SplitSeq(string(text), "\n") {
		lineNumber++
		name, command, found := strings.Cut(line+" ", "> ")
		switch {
		case line == "" || strings.HasPrefix(line, "# "):
		case found && strings.Trim(name, "0123456789") == "":
			if clients[name] == nil {
				clients[name] = dial()
			}
			current = clients[name]
			current.Send(command)
		default:
			current.Expect(line)
		}
	}
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
