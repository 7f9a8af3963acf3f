package server_test

import (
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/picket-ha/picket/internal/fleettest"
	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/internal/server"
	"github.com/picket-ha/picket/internal/server/servertest"
)

func TestBatchIsOneCallOfTheHook(t *testing.T) {
	role := emptyRole()
	role.Open = func(c *server.Conn) { c.State = 0 }
	role.Batch = func(c *server.Conn) {
		c.State = c.State.(int) + 1
		for c.Next() != nil {
			c.Int(int64(c.State.(int)))
		}
	}
	c := servertest.Connect(t, servertest.Start(t, role))
	c.Check("a\r\nb\r\nc", ":1", ":1", ":1")
	c.Check("d", ":2")
}

func TestCommandPathDoesNotAllocate(t *testing.T) {
	s := servertest.Start(t, emptyRole(), "user default on nopass ~k* +@read")
	c := servertest.Connect(t, s)
	request := []byte(strings.Repeat(string(resp.AppendCommand(nil, "GET", "key")), 32))
	replies := make([]byte, 32*len("$-1\r\n"))
	allocs := testing.AllocsPerRun(200, func() {
		_, _ = c.Write(request)
		_, _ = io.ReadFull(c, replies)
	})
	if allocs != 0 || !strings.HasSuffix(string(replies), "$-1\r\n") {
		t.Errorf("%v allocations for a batch that gave %q", allocs, replies)
	}
}

func TestHeldRepliesAreSentOnlyWhenReleased(t *testing.T) {
	verdicts := make(chan error)
	role := emptyRole()
	role.BeforeFlush = func(*server.Conn) error { return <-verdicts }
	s := servertest.Start(t, role)
	c := servertest.Connect(t, s)

	c.Send("SUBSCRIBE a")
	await(t, s, "it has run", func(n server.Stats) bool { return n.Channels == 1 })
	s.Publish([]byte("a"), []byte("behind the reply"))
	verdicts <- nil
	c.Expect(`*["subscribe" "a" :1]`, `*["message" "a" "behind the reply"]`)

	c.Send("PING")
	verdicts <- errors.New("no quorum")
	if rest := c.AwaitClose(); rest != "" {
		t.Errorf("the client got %q", rest)
	}
}

func TestBlock(t *testing.T) {
	ready, outcomes := make(chan struct{}), make(chan error, 1)
	s := servertest.Start(t, emptyRole(&server.Command{Name: "block", Arity: 2, Handler: func(c *server.Conn, args [][]byte) {
		timeout, _ := time.ParseDuration(string(args[1]))
		c.Defer(func() {
			outcomes <- c.Block(ready, timeout)
			c.Bulk(args[1])
		})
	}}))
	outcome := func(want error) {
		t.Helper()
		if got := <-outcomes; !errors.Is(got, want) {
			t.Fatalf("Block returned %v, want %v", got, want)
		}
	}
	c := servertest.Connect(t, s)
	c.Check("HELLO 3\r\nSUBSCRIBE a\r\nBLOCK 0s\r\nECHO after", "%[...", ">[...")
	s.Publish([]byte("a"), []byte("meanwhile"))
	c.Expect(`>["message" "a" "meanwhile"]`)
	c.Send(strings.Repeat("PING\r\n", 5000))
	ready <- struct{}{}
	outcome(nil)
	c.Expect(`"0s"`, `"after"`)
	for range 5000 {
		c.Expect("+PONG")
	}

	c.Check("BLOCK 1ms", `"1ms"`)
	outcome(server.ErrTimeout)

	c.Send("BLOCK 0s")
	await(t, s, "it blocks", func(n server.Stats) bool { return n.BlockedClients == 1 })
	c.Close()
	outcome(server.ErrClosed)
}

func TestTakeover(t *testing.T) {
	s := servertest.Start(t, emptyRole(&server.Command{Name: "raw", Arity: 1, Handler: func(c *server.Conn, _ [][]byte) {
		c.OK()
		c.SetKind(server.KindReplica)
		c.Takeover(func(conn net.Conn) { _, _ = io.Copy(conn, conn) })
	}}))
	c, admin := servertest.Connect(t, s), servertest.Connect(t, s)
	const stream = "\r\nPING\r\n*nonsense\r\n"
	write(t, c, []byte("RAW\r\n"+stream))
	c.Expect("+OK")
	if echoed, err := c.Reader.Peek(len(stream)); err != nil || string(echoed) != stream {
		t.Fatalf("the new owner read %q: %v", echoed, err)
	}
	admin.Check("CLIENT KILL TYPE replica", ":1")
	c.AwaitClose()
}

func TestAdoptedLinkIsListedAndKilled(t *testing.T) {
	s := servertest.Start(t, emptyRole())
	ours, theirs := net.Pipe()
	link := s.Adopt(ours, server.KindMaster)
	admin := servertest.Connect(t, s)
	if list := admin.Do("CLIENT LIST TYPE master").Str; !strings.Contains(list, " flags=M ") {
		t.Errorf("the list is %q", list)
	}
	admin.Check("CLIENT KILL TYPE master", ":1")
	<-link.Done()
	if _, err := theirs.Read(make([]byte, 1)); !errors.Is(err, io.EOF) {
		t.Errorf("the link gives %v", err)
	}
}

func TestLocalConn(t *testing.T) {
	s := servertest.Start(t, emptyRole(), "requirepass p", "user reader on nopass ~a +get")
	c := s.NewLocalConn()
	run := func(want string, words ...string) {
		t.Helper()
		c.Reset()
		c.Dispatch(resp.Args(words...))
		if v, _, err := resp.ParseValue(c.Buf); err != nil || !strings.HasPrefix(v.String(), want) {
			t.Errorf("%v gave %v, %v", words, v, err)
		}
	}
	run(":0", "DEL", "b")
	run("-ERR this connection cannot subscribe", "SUBSCRIBE", "a")
	c.SetUser(s.Users().Get("reader"))
	run("$nil", "GET", "a")
	run("-NOPERM", "GET", "b")
}

// Between the confirmations of SUBSCRIBE and UNSUBSCRIBE the messages come in
// order and without a gap, and outside them there are none.
func TestMessagesStayInsideTheirSubscription(t *testing.T) {
	s := servertest.Start(t, emptyRole(), "client-output-buffer-limit pubsub 0 0 0")
	stop := make(chan struct{})
	var publisher sync.WaitGroup
	defer publisher.Wait()
	defer close(stop)
	publisher.Go(func() {
		for i := 0; ; i++ {
			select {
			case <-stop:
				return
			case <-time.After(10 * time.Microsecond):
				for j := range 20 {
					s.Publish([]byte("a"), fmt.Append(nil, 20*i+j))
				}
			}
		}
	})
	c := servertest.Connect(t, s)
	for range 200 {
		c.Check("SUBSCRIBE a", `*["subscribe" "a" :1]`)
		last, _ := resp.ParseInt(c.Receive().Items[2].Str)
		c.Send("UNSUBSCRIBE", "PING")
		for v := c.Receive(); v.Items[0].Str != "unsubscribe"; v = c.Receive() {
			if last++; v.Items[2].Str != fmt.Sprint(last) {
				t.Fatalf("got %v, want message %d", v, last)
			}
		}
		c.Expect("+PONG")
	}
}

func TestPostKeepsOrderAndLosesNothing(t *testing.T) {
	s := servertest.Start(t, emptyRole())
	c := servertest.Connect(t, s)
	c.Check("SUBSCRIBE a", "*[...")
	const posts = server.MaxPosts + 1000
	for i := range posts {
		s.Post("a", fmt.Sprint(i))
	}
	for i := range posts {
		if v := c.Receive(); v.Items[2].Str != fmt.Sprint(i) {
			t.Fatalf("message %d is %v", i, v)
		}
	}
}

func TestRename(t *testing.T) {
	role := emptyRole()
	fleettest.Check(t, errors.Join(role.Commands.Rename("GET", "Fetch"), role.Commands.Rename("del", "")))
	if role.Commands.Rename("nope", "x") == nil || role.Commands.Rename("echo", "ping") == nil {
		t.Error("a missing command, or a name that is taken, is accepted")
	}
	c := servertest.Connect(t, servertest.Start(t, role, "user default on nopass ~* +get +del"))
	c.Check("FETCH a", "$nil")
	c.Check("GET a", "-ERR unknown command...")
	c.Check("DEL a", "-ERR unknown command...")
}

func TestInfo(t *testing.T) {
	s := servertest.Start(t, emptyRole())
	c := servertest.Connect(t, s)
	c.Check("GET a\r\nGET\r\nAUTH a b", "$nil", "-ERR...", "-WRONGPASS...")
	render := func(args ...string) string {
		in := s.NewInfo(resp.Args(append([]string{"INFO"}, args...)...))
		if in.Section("Stats") {
			in.AddStats()
			in.AddErrorStats()
			in.Field("name", "a\r\nrole:master")
		}
		if in.ExtraSection("Commandstats") {
			in.AddCommandStats()
		}
		return in.String()
	}
	if got := render("ALL"); !fleettest.ContainsAll(got, "total_commands_processed:2\r\n", "errorstat_ERR:count=1\r\n",
		"errorstat_WRONGPASS:count=1\r\n", "name:a  role:master\r\n\r\n# Commandstats\r\n", "rejected_calls=0,failed_calls=1\r\ncmdstat_get:calls=1,") {
		t.Errorf("INFO ALL is\n%s", got)
	}
	s.ResetStats()
	if got := render(); strings.Contains(got, "Commandstats") || !strings.Contains(got, "total_commands_processed:0\r\n") {
		t.Errorf("INFO after a reset is\n%s", got)
	}
}

func BenchmarkPublishTo5000(b *testing.B) {
	s := servertest.Start(b, emptyRole())
	subscribers := make([]*servertest.Client, 5000)
	for i := range subscribers {
		subscribers[i] = servertest.Connect(b, s)
		subscribers[i].Check("SUBSCRIBE +switch-master", "*[...")
	}
	var inCaller []time.Duration
	for b.Loop() {
		began := time.Now()
		s.Post("+switch-master", "cache 10.0.0.1 6379 10.0.0.2 6379")
		inCaller = append(inCaller, time.Since(began))
		for _, c := range subscribers {
			c.Receive()
		}
	}
	slices.Sort(inCaller)
	b.ReportMetric(float64(inCaller[len(inCaller)/2]), "median-caller-ns")
}
