package replstream_test

import (
	"errors"
	"os"
	"testing"
	"time"

	"github.com/picket-ha/picket/internal/fleettest"
	"github.com/picket-ha/picket/internal/server"
)

// waitFor sends a command that gets no reply for now.
func (p *peer) waitFor(name string, args ...any) *fleettest.Conn {
	p.t.Helper()
	conn := p.Conn()
	fleettest.Check(p.t, conn.Batch([]any{"CLIENT", "SETNAME", name}))
	fleettest.Check(p.t, conn.Send(args))
	return conn
}

func expectHangUp(t *testing.T, conns ...*fleettest.Conn) {
	t.Helper()
	for i, conn := range conns {
		reply, err := conn.Receive()
		if err == nil || errors.As(err, new(fleettest.ServerError)) || errors.Is(err, os.ErrDeadlineExceeded) {
			t.Fatalf("client %d got %v, %v; want only a closed connection", i, reply, err)
		}
	}
}

// blockWorkers leaves enough clients waiting that some would win a race with their disconnection.
func (p *peer) blockWorkers() (workers []*fleettest.Conn) {
	p.Must("XGROUP", "CREATE", "stream", "g", "$", "MKSTREAM")
	for range 40 {
		for _, wait := range [][]any{
			{"BLPOP", "jobs", 0}, {"BLMOVE", "jobs", "taken", "LEFT", "LEFT", 0}, {"BZPOPMIN", "due", 0},
			{"XREADGROUP", "GROUP", "g", "c", "BLOCK", 0, "STREAMS", "stream", ">"}, {"WAIT", 1, 0},
		} {
			workers = append(workers, p.waitFor("worker", wait...))
		}
	}
	p.AwaitInfo("blocked_clients", len(workers))
	return workers
}

func TestADemotionDisconnectsWaitingClientsWithoutAReply(t *testing.T) {
	t.Parallel()
	for _, kind := range fleettest.Kinds {
		t.Run("as Redis Sentinel demotes a node of "+string(kind), func(t *testing.T) {
			p := newLab(t).start(kind)
			workers := p.blockWorkers()
			fleettest.Check(t, p.Conn().Batch([]any{"MULTI"}, []any{"SLAVEOF", p.Host.IP, p.Host.FreePort()},
				[]any{"CONFIG", "REWRITE"}, []any{"CLIENT", "KILL", "TYPE", "normal"}, []any{"EXEC"}))
			expectHangUp(t, workers...)
		})
	}
	t.Run("by an order", func(t *testing.T) {
		p := newLab(t).start(picket)
		workers := p.blockWorkers()
		proxy := p.waitFor(server.ProxyName, "BLPOP", "jobs", 0)
		p.AwaitInfo("blocked_clients", len(workers)+1)
		p.order("FOLLOW", 1, 1, p.Host.IP, p.Host.FreePort())
		expectHangUp(t, workers...)
		expectReply(t, proxy, "UNBLOCKED")
	})
}

func TestAWaitThatEndsUnderAFenceIsDisconnected(t *testing.T) {
	p, _, _ := newLab(t).quorum()
	worker, proxy := p.waitFor("worker", "BLPOP", "jobs", 2), p.waitFor(server.ProxyName, "BLPOP", "jobs", 2)
	p.AwaitInfo("blocked_clients", 2)
	p.order("FENCE", 1, 1)
	expectHangUp(t, worker)
	expectReply(t, proxy, "MASTERDOWN")
}

// readInSwitchover brings a primary to the fence of a switchover, and sends it reads of each kind.
func (p *peer) readInSwitchover() (readers []*fleettest.Conn) {
	p.Must("SET", "k", "value")
	p.Must("CLIENT", "PAUSE", time.Hour.Milliseconds(), "WRITE")
	p.expect("value", "GET", "k")
	p.order("FENCE", 1, 1)
	for _, read := range [][]any{
		{"GET", "k"},
		{"EVAL_RO", "return redis.call('GET', 'k')", 0},
		{"EVAL", "#!lua flags=no-writes\nreturn redis.call('GET', 'k')", 0},
	} {
		readers = append(readers, p.waitFor("reader", read...))
	}
	expectReply(p.t, p.waitFor(server.ProxyName, "GET", "k"), "MASTERDOWN")
	for _, reader := range readers {
		expectSilence(p.t, reader)
	}
	p.AwaitInfo("blocked_clients", len(readers))
	return readers
}

func TestReadsWaitOutASwitchover(t *testing.T) {
	t.Parallel()
	t.Run("that ends", func(t *testing.T) {
		a, b, _ := newLab(t).quorum()
		readers := a.readInSwitchover()
		a.orderToFollow(1, 2, b)
		expectHangUp(t, readers...)
	})
	t.Run("whose pause is over", func(t *testing.T) {
		a, _, _ := newLab(t).quorum()
		readers := a.readInSwitchover()
		a.Must("CLIENT", "UNPAUSE")
		for _, reader := range readers {
			expectReply(t, reader, "MASTERDOWN")
		}
	})
	t.Run("that is given up", func(t *testing.T) {
		a, _, _ := newLab(t).quorum()
		readers := a.readInSwitchover()
		a.order("PROMOTE", 1, 2)
		for _, reader := range readers {
			expectReply(t, reader, "value")
		}
		a.Must("CLIENT", "PAUSE", time.Hour.Milliseconds(), "WRITE")
		a.expect("value", "GET", "k")
	})
}

func TestANewPrimaryHoldsWritesWhileItsReplicaIsSlowToAttach(t *testing.T) {
	a, b, c := newLab(t).quorum()
	a.crash()
	c.order("FENCE", 1, 1)
	b.order("PROMOTE", 1, 2)
	writer := b.waitFor("writer", "SET", "k", 1)
	for range 5 {
		expectSilence(t, writer)
	}
	c.orderToFollow(1, 3, b)
	expectReply(t, writer, "OK")
}

func TestADemotedPrimaryAnswersNoReadThatAProxyMeantForThePrimary(t *testing.T) {
	a, b, _ := newLab(t).quorum()
	a.Must("SET", "k", "value")
	proxy := a.waitFor(server.ProxyName, "GET", "k")
	expectReply(t, proxy, "value")
	a.orderToFollow(1, 1, b)
	fleettest.Check(t, proxy.Send([]any{"GET", "k"}))
	expectReply(t, proxy, "MASTERDOWN")
	expectReply(t, a.waitFor(server.ProxyName, "GET", "k"), "value") // as for the port that reads from replicas
}
