package replstream_test

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/picket-ha/picket/internal/fleettest"
)

// quorum starts three nodes under quorum durability, the first as the primary.
func (l *lab) quorum(config ...string) (a, b, c *peer) {
	a = l.start(picket, config...)
	b, c = l.replicaOf(a, picket, config...), l.replicaOf(a, picket, config...)
	a.setMembers(0, a, b, c)
	return a, b, c
}

func ids(peers ...*peer) (ids []string) {
	for _, p := range peers {
		ids = append(ids, p.Info()["picket_node_id"])
	}
	slices.Sort(ids)
	return ids
}

func membersOrder(epoch int, ids ...string) []any {
	args := []any{"PICKET", "MEMBERS", epoch}
	for _, id := range ids {
		args = append(args, id)
	}
	return args
}

func (p *peer) setMembers(epoch int, members ...*peer) {
	p.t.Helper()
	fleettest.Eventually(p.t, "the change is accepted", func() error {
		_, err := p.Do(membersOrder(epoch, ids(members...)...)...)
		return err
	})
	for _, node := range append(members, p) {
		node.AwaitInfo("picket_members", strings.Join(ids(members...), ","))
		node.AwaitInfo("picket_previous_members", "")
	}
}

// A puppet is a replica that acknowledges only when the test says so.
type puppet struct {
	*fleettest.Conn
	primary *peer
}

var puppetID = strings.Repeat("f", 40)

// withPuppet starts a primary whose quorum is itself and a puppet.
func (l *lab) withPuppet() (*peer, *puppet) {
	p := l.start(picket)
	replica := &puppet{p.Conn(), p}
	fleettest.Check(l.t, replica.Send([]any{"REPLCONF", "picket", "1 " + puppetID + " 0 0 false true"}, []any{"PSYNC", "?", -1}))
	p.awaitOnlineReplica()
	order := membersOrder(0, append(ids(p), puppetID)...)
	p.Must(order...)
	p.refuses("TRYAGAIN", order...)
	replica.acknowledge()
	p.AwaitInfo("picket_previous_members", "")
	replica.acknowledge()
	return p, replica
}

func (r *puppet) acknowledge() {
	fleettest.Check(r.primary.t, r.Send([]any{"REPLCONF", "ACK", r.primary.Info()["master_repl_offset"]}))
}

// held sends a command, and requires that it runs and is not answered.
func (p *peer) held(args ...any) *fleettest.Conn {
	p.t.Helper()
	conn, before := p.Conn(), p.Info()["master_repl_offset"]
	fleettest.Check(p.t, conn.Send(args))
	fleettest.Eventually(p.t, "the stream grows", func() error {
		if p.Info()["master_repl_offset"] == before {
			return errors.New("not yet")
		}
		return nil
	})
	expectSilence(p.t, conn)
	return conn
}

func expectSilence(t *testing.T, conn *fleettest.Conn) {
	t.Helper()
	conn.Timeout = 100 * time.Millisecond
	if reply, err := conn.Receive(); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Fatalf("got %v, %v without a majority", reply, err)
	}
	conn.Timeout = fleettest.Patience
}

func expectReply(t *testing.T, conn *fleettest.Conn, want string) {
	t.Helper()
	if reply, err := conn.Receive(); !strings.Contains(reply.String(), want) {
		t.Fatalf("got %v, %v; want %s", reply, err, want)
	}
}

func TestRepliesWaitForAMajority(t *testing.T) {
	p, replica := newLab(t).withPuppet()
	for _, step := range []struct {
		want    string
		command []any
	}{
		{"OK", []any{"SET", "k", "v"}},
		{"v", []any{"GET", "k"}},
		{"WRONGTYPE", []any{"LPUSH", "k", 1}},
	} {
		conn := p.held(step.command...)
		p.expect("PONG", "PING")
		p.expect("0", "PUBLISH", "hello", "x")
		replica.acknowledge()
		expectReply(t, conn, step.want)
	}

	popper := p.held("BLPOP", "jobs", 0)
	replica.acknowledge()
	pusher := p.held("RPUSH", "jobs", "job")
	expectSilence(t, popper)
	p.order("FENCE", 1, 1)
	p.refuses("MASTERDOWN", "GET", "k")
	replica.acknowledge()
	expectReply(t, pusher, "1")
	expectReply(t, popper, "job")
}

func TestHeldRepliesAreNeverSentAfterADemotion(t *testing.T) {
	p, _ := newLab(t).withPuppet()
	other, pipelined := p.held("SET", "k", 1), p.Conn()
	fleettest.Check(t, pipelined.Send([]any{"SET", "k", 2}, []any{"REPLICAOF", p.Host.IP, p.Host.FreePort()}))
	for _, conn := range []*fleettest.Conn{other, pipelined} {
		if reply, err := conn.Receive(); err == nil || errors.As(err, new(fleettest.ServerError)) {
			t.Errorf("got %v, %v", reply, err)
		}
	}
}

func TestFailoverUnderQuorumKeepsEveryAcknowledgedWrite(t *testing.T) {
	a, b, c := newLab(t).quorum()
	var writers sync.WaitGroup
	var acknowledged [8]int
	for w := range acknowledged {
		conn := a.Conn()
		writers.Go(func() {
			for reply, err := conn.Do("INCR", w); err == nil; reply, err = conn.Do("INCR", w) {
				acknowledged[w] = reply.Int()
			}
		})
	}
	fleettest.Eventually(t, "writes flow", func() error {
		if a.Must("GET", 0).Int() < 30 {
			return errors.New("too few")
		}
		return nil
	})
	b.order("FENCE", 1, 1)
	c.order("FENCE", 1, 1)
	fleettest.Eventually(t, "the old primary refuses writes", func() error {
		a.AwaitInfo("connected_slaves", 0)
		return a.refusal("NOREPLICAS", "SET", "k", 1)
	})
	if b.Info().Int("slave_repl_offset") < c.Info().Int("slave_repl_offset") {
		b, c = c, b
	}
	c.orderToFollow(1, 2, a)
	c.awaitProblem("the replica has seen epoch 1")

	b.order("PROMOTE", 1, 3)
	b.refuses("TRYAGAIN", membersOrder(1, ids(b, c)...)...)
	c.orderToFollow(1, 3, b)
	a.orderToFollow(1, 3, b)
	writers.Wait()
	for w, want := range acknowledged {
		if got := b.Must("GET", w).Int(); got < want {
			t.Errorf("counter %d is %d, but %d was acknowledged", w, got, want)
		}
	}
	expectEqual(b, a, c)
	a.expectInfo("picket_data_epoch", 1)
}

func TestNodeSetChangesAndEnds(t *testing.T) {
	l := newLab(t)
	a, b, c := l.quorum()
	a.refuses("promote it to epoch 3 first", membersOrder(3)...)
	a.refuses("hexadecimal", membersOrder(0, "nobody")...)
	b.refuses("only a primary", membersOrder(0)...)
	d := l.replicaOf(a, picket)
	d.expectInfo("picket_members", strings.Join(ids(a, b, c), ",")) // from the snapshot
	a.setMembers(0, a, d)
	b.crash()
	c.crash()
	a.Must("SET", "k", 1)
	d.expect("1", "GET", "k")
	a.setMembers(0)
	d.crash()
	a.Must("SET", "k", 2)
}

func TestNodesThatLostDataCannotVouchForEachOther(t *testing.T) {
	a, b, c := newLab(t).quorum()
	a.Must("SET", "k", 1)
	expectEqual(a, c)
	members := a.Info()["picket_members"]
	a.crash()
	b.crash()
	a.start().refuses("MASTERDOWN", "GET", "k")
	b.start().AwaitLevel(a.Process)
	c.awaitProblem("may have lost data")
	for _, p := range []*peer{a, b} {
		p.expectInfo("picket_intact", 0)
		p.expectInfo("picket_members", members)
	}
	a.Must("REPLICAOF", "NO", "ONE")
	a.expectInfo("picket_fenced", 1)
	a.refuses("needs a higher one", "PICKET", "PROMOTE", 0, 2147483647)

	c.order("PROMOTE", 1, 1)
	for _, p := range []*peer{a, b} {
		p.orderToFollow(1, 2, c)
		p.AwaitInfo("picket_intact", 1)
		p.expect("1", "GET", "k")
	}
}

func TestWhatProvesThatARestartLostNothing(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		name   string
		config []string
		end    func(*peer)
		intact int
	}{
		{"a clean shutdown", []string{"save 3600 1"}, (*peer).stop, 1},
		{"a shutdown without files", nil, (*peer).stop, 0},
		{"a crash after a save", nil, func(p *peer) { p.Must("SAVE"); p.crash() }, 0},
		{"a crash under everysec", []string{"appendonly yes"}, (*peer).crash, 0},
		{"a crash under always", []string{"appendonly yes", "appendfsync always"}, (*peer).crash, 1},
		{"a crash after leaving always", []string{"appendonly yes", "appendfsync always"}, func(p *peer) {
			p.Must("CONFIG", "SET", "appendfsync", "no")
			p.crash()
		}, 0},
	} {
		t.Run(c.name, func(t *testing.T) {
			a, b, other := newLab(t).quorum(c.config...)
			other.crash()
			a.Must("SET", "k", 1)
			for _, p := range []*peer{b, a} {
				if slices.Contains(c.config, "appendfsync always") {
					p.awaitState(`"synced_log": true`)
				}
				if p == a {
					// Otherwise its shutdown asks the departed for an ACK, which puts it ahead of them.
					a.AwaitInfo("connected_slaves", 0)
				}
				c.end(p)
			}
			for _, p := range []*peer{b, a} {
				p.start().expectInfo("picket_intact", c.intact)
			}
			if c.intact == 1 {
				a.order("PROMOTE", 1, 1)
				a.expect("1", "GET", "k")
				a.expectInfo("sync_full", 0)
			}
			if slices.Contains(c.config, "save 3600 1") { // the proof is good for one start
				a.crash()
				a.start().expectInfo("picket_intact", 0)
			}
		})
	}
}

func (p *peer) awaitState(part string) {
	fleettest.Eventually(p.t, "the state file has "+part, func() error {
		text, err := os.ReadFile(p.path(fmt.Sprintf("picket-node-%d.state", p.Port)))
		if !strings.Contains(string(text), part) {
			return fmt.Errorf("%s, %v", text, err)
		}
		return nil
	})
}

func TestForceEndsAQuorumThatCannotBeReached(t *testing.T) {
	a, b, c := newLab(t).quorum()
	a.crash()
	c.crash()
	b.order("PROMOTE", 1, 1)
	b.refuses("NOREPLICAS", "SET", "k", 1)
	b.order("PROMOTE", 1, 2, "FORCE")
	b.Must("SET", "k", 1)
	c.start().orderToFollow(1, 3, b)
	b.setMembers(1, b, c)
	b.expect("1", "GET", "k")
}

func TestBackupOfAQuorumGroupRunsOnItsOwn(t *testing.T) {
	l := newLab(t)
	a, _, _ := l.quorum()
	a.Must("SET", "k", 1)
	a.Must("SAVE")
	l.inherit(a, picket).expect("2", "INCR", "k")
}

func TestRedisMayFollowAQuorumButNotLeadIt(t *testing.T) {
	l := newLab(t)
	a := l.start(picket)
	observer := l.replicaOf(a, stock, "propagation-error-behavior panic")
	b := l.replicaOf(a, picket)
	a.setMembers(0, a, b)
	a.Must("PING", "picket:mark:9//") // from a client, it is only a PING
	a.scramble(30, 300)
	expectEqual(a, observer, b)
	b.expectInfo("picket_data_epoch", 0)
	b.follow(observer)
	b.awaitProblem("follows only Picket nodes")
}

func TestReplacedPrimaryCannotMakeANodeIntact(t *testing.T) {
	a, b, c := newLab(t).quorum()
	for _, p := range []*peer{a, b, c} {
		p.order("FENCE", 1, 1)
	}
	b.order("PROMOTE", 1, 2)
	c.orderToFollow(1, 2, b)
	b.Must("SET", "k", 1)
	c.crash()
	c.WriteConfig() // names the old primary again
	c.start().AwaitLevel(a.Process)
	c.expectInfo("picket_intact", 0)
}

func TestPromotionMakesAttachedReplicasIntact(t *testing.T) {
	a, b, c := newLab(t).quorum()
	for _, p := range []*peer{a, b, c} {
		p.crash()
	}
	a.start()
	b.start().AwaitLevel(a.Process)
	a.order("PROMOTE", 1, 1)
	b.AwaitInfo("picket_intact", 1)
}

func TestHandshakeThatSpansAPromotionIsRepeated(t *testing.T) {
	l := newLab(t)
	p := l.replicaOf(l.start(picket), picket)
	p.Must("REPLICAOF", "NO", "ONE")
	conn := p.Conn()
	_, err := conn.Do("REPLCONF", "picket", "1 "+puppetID+" 0 0 true true")
	fleettest.Check(t, err)
	p.order("PROMOTE", 1, 1) // which makes it an author, and so able to make a member intact
	if reply, err := conn.Do("PSYNC", "?", -1); err == nil || !strings.Contains(err.Error(), "during the handshake") {
		t.Errorf("got %v, %v", reply, err)
	}
}
