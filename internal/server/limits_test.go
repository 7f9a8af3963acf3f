package server_test

import (
	"bytes"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/picket-ha/picket/internal/fleettest"
	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/internal/server"
	"github.com/picket-ha/picket/internal/server/servertest"
)

func await(t *testing.T, s *server.Server, what string, holds func(server.Stats) bool) {
	t.Helper()
	fleettest.Eventually(t, what, func() error {
		if stats := s.Stats(); !holds(stats) {
			return fmt.Errorf("%+v", stats)
		}
		return nil
	})
}

func write(t *testing.T, c *servertest.Client, data []byte) {
	t.Helper()
	_, err := c.Write(data)
	fleettest.Check(t, err)
}

func TestBadRequestClosesOnlyItsConnection(t *testing.T) {
	s := servertest.Start(t, emptyRole(), "requirepass p", "proto-max-bulk-len 1mb", "client-query-buffer-limit 1mb")
	bystander := servertest.Connect(t, s)
	half := strings.Repeat("x", 600<<10)
	for _, tc := range []struct{ before, request, want string }{
		{"", "*11\r\n", "unauthenticated multibulk length"},
		{"", "*1\r\n$16385\r\n", "unauthenticated bulk length"},
		{"AUTH p", "*1\r\n$1048577\r\n", "invalid bulk length"},
		{"AUTH p", "*1\r\n*1\r\n", "expected '$', got '*'"},
		{"AUTH p", strings.Repeat("x", 70<<10), "too big inline request"},
		{"AUTH p", string(resp.AppendCommand(nil, "DEL", half, half)), "request exceeds the query buffer limit"},
	} {
		c := servertest.Connect(t, s)
		if tc.before != "" {
			c.Check(tc.before, "+OK")
		}
		write(t, c, []byte(tc.request))
		if got, want := c.AwaitClose(), "-ERR Protocol error: "+tc.want+"\r\n"; got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
	bystander.Check("AUTH p", "+OK")
}

func TestLargeRequestMayFollowAuthInOnePipeline(t *testing.T) {
	c := servertest.Connect(t, servertest.Start(t, emptyRole(), "requirepass p"))
	write(t, c, resp.AppendCommand([]byte("AUTH p\r\n"), "GET", strings.Repeat("k", 1<<20)))
	c.Expect("+OK", "$nil")
}

func TestHTTPRequestRunsNothing(t *testing.T) {
	s := servertest.Start(t, emptyRole())
	c := servertest.Connect(t, s)
	c.Send("POST / HTTP/1.1", "Host: localhost", "", "ACL SETUSER visitor")
	if c.AwaitClose(); s.Users().Get("visitor") != nil {
		t.Error("the body was run")
	}
}

func TestMaxClients(t *testing.T) {
	s := servertest.Start(t, emptyRole(), "maxclients 1")
	first := servertest.Connect(t, s)
	first.Check("PING", "+PONG")
	servertest.Connect(t, s).Expect("-ERR max number of clients reached")
	first.Close()
	await(t, s, "the place is free", func(n server.Stats) bool { return n.Clients == 0 && n.RejectedConnections == 1 })
	servertest.Connect(t, s).Check("PING", "+PONG")
}

func TestTimeouts(t *testing.T) {
	s := servertest.Start(t, emptyRole(), "requirepass p", "timeout 600")
	anonymous, idle, subscriber := servertest.Connect(t, s), servertest.Connect(t, s), servertest.Connect(t, s)
	anonymous.Check("PING", "-NOAUTH...")
	idle.Check("AUTH p", "+OK")
	subscriber.Check("AUTH p\r\nSUBSCRIBE a", "+OK", "*[...")

	s.SweepIn(2 * time.Minute)
	anonymous.AwaitClose()
	idle.Check("PING", "+PONG")

	later := time.Duration(0)
	await(t, s, "the idle client goes", func(n server.Stats) bool {
		later += time.Hour
		s.SweepIn(later)
		return n.Clients == 1
	})
	subscriber.Check("PING", `*["pong" ""]`)
}

// Many clients write a whole pipeline before they read any of it.
func TestPipelineLargerThanTheSocketBuffers(t *testing.T) {
	c := servertest.Connect(t, servertest.Start(t, emptyRole()))
	const requests = 2000
	payload := func(i int) string { return fmt.Sprintf("%016000d", i) }
	for i := range requests {
		write(t, c, resp.AppendCommand(nil, "ECHO", payload(i)))
	}
	c.Send("QUIT", "PING")
	for i := range requests {
		if c.Receive().Str != payload(i) {
			t.Fatalf("reply %d is wrong", i)
		}
	}
	if rest := c.AwaitClose(); rest != "+OK\r\n" {
		t.Errorf("QUIT and what follows it gave %q", rest)
	}
}

func bigReplyCommand() *server.Command {
	payload := make([]byte, 1<<20)
	return &server.Command{Name: "big", Arity: 1, Handler: func(c *server.Conn, _ [][]byte) { c.Bulk(payload) }}
}

func TestClientThatDoesNotReadIsNotServed(t *testing.T) {
	s := servertest.Start(t, emptyRole(bigReplyCommand()), "client-query-buffer-limit 2mb")
	c := servertest.Connect(t, s)
	const requests = 64
	c.Send(strings.Repeat("BIG\r\n", requests))
	await(t, s, "replies pile up", func(n server.Stats) bool { return n.MaxOutputBytes > 2<<20 })
	for range requests {
		if unread := s.Stats().MaxOutputBytes; unread > 4<<20 {
			t.Fatalf("%d bytes are queued", unread)
		}
		c.Receive()
	}
}

func TestHardOutputLimitOfNormalClients(t *testing.T) {
	c := servertest.Connect(t, servertest.Start(t, emptyRole(bigReplyCommand()), "client-output-buffer-limit normal 100kb 0 0"))
	c.Send("BIG")
	if rest := c.AwaitClose(); rest != "" {
		t.Errorf("got %d bytes", len(rest))
	}
}

func TestSubscriberThatDoesNotReadIsDropped(t *testing.T) {
	for name, limit := range map[string]string{"hard": "1mb 0 0", "soft": "0 1mb 60"} {
		t.Run(name, func(t *testing.T) {
			s := servertest.Start(t, emptyRole(), "client-output-buffer-limit pubsub "+limit)
			deaf, reader := servertest.Connect(t, s), servertest.Connect(t, s)
			deaf.Check("SUBSCRIBE a", "*[...")
			reader.Check("SUBSCRIBE a", "*[...")
			message := bytes.Repeat([]byte("m"), 100<<10)
			for i := 0; s.Stats().OutputLimitDrops == 0; i++ {
				if i == 1000 {
					t.Fatal("it is still there")
				}
				s.Publish([]byte("a"), message)
				reader.Expect(`*["message" "a" "mmm...`)
				s.SweepIn(time.Duration(i) * time.Minute)
			}
			deaf.AwaitClose()
			reader.Check("PING", `*["pong" ""]`)
		})
	}
}

func TestSubscriptionLimits(t *testing.T) {
	s := servertest.Start(t, emptyRole())
	c := servertest.Connect(t, s)
	c.Check("PSUBSCRIBE a "+strings.Repeat("*", 1025), "-ERR the pattern is longer than 1024 bytes")

	patterns := []string{"PSUBSCRIBE"}
	for i := range server.MaxPatterns + 1 {
		patterns = append(patterns, fmt.Sprint(i))
	}
	write(t, c, resp.AppendCommand(nil, patterns...))
	c.Expect("-ERR too many patterns...")

	write(t, c, resp.AppendCommand(nil, "SUBSCRIBE", "a", strings.Repeat("b", 64<<20)))
	c.Expect("-ERR too many subscriptions...")
	if stats := s.Stats(); stats.Channels+stats.Patterns != 0 {
		t.Errorf("a refused command left subscriptions: %+v", stats)
	}
}
