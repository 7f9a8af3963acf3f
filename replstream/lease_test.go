package replstream_test

import (
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/picket-ha/picket/internal/fleettest"
)

const (
	supervised = "supervised-by-sentinel yes"
	forGood    = 3_600_000 // a lease that outlasts any test, in milliseconds
)

func (p *peer) order(args ...any) {
	p.t.Helper()
	p.expect("OK", append([]any{"PICKET"}, args...)...)
}

func (p *peer) orderToFollow(epoch, step int, primary *peer) {
	p.t.Helper()
	p.order("FOLLOW", epoch, step, primary.Host.IP, primary.Port)
}

// vouch plays sentinels, out of three, that know of so many replicas.
func (p *peer) vouch(epoch, replicas, ms int, sentinels ...string) {
	p.t.Helper()
	for _, id := range sentinels {
		token := p.Must("PICKET", "LEASE", id, epoch, 3, replicas, 0, 0).Text
		p.Must("PICKET", "LEASE", id, epoch, 3, replicas, token, ms)
	}
}

func TestOutdatedOrdersAreRefusedAcrossRestarts(t *testing.T) {
	p := newLab(t).start(picket)
	id := p.Info()["picket_node_id"]
	p.order("FENCE", 5, 2)
	p.order("FENCE", 5, 2)
	p.refuses("STALE 5", "PICKET", "PROMOTE", 5, 1)
	p.refuses("STALE 5", "PICKET", "FOLLOW", 4, 9, "127.0.0.1", 1)
	p.refuses("not an integer", "PICKET", "FENCE", -1, 0)
	p.crash()
	p.start().expectInfo("picket_node_id", id)
	p.refuses("READONLY", "SET", "k", 1)
	p.refuses("STALE 5", "PICKET", "PROMOTE", 5, 3)
	p.order("PROMOTE", 5, 2147483647)
	p.Must("SET", "k", 1)
}

func TestNodeWithoutADiskCanOnlyStepDown(t *testing.T) {
	l := newLab(t)
	p, heir := l.start(picket), l.start(picket)
	fleettest.Check(t, os.RemoveAll(p.DataDir))
	p.refuses("cannot write the node's state", "PICKET", "FENCE", 1, 1)
	p.expectInfo("picket_epoch", 0)
	p.Must("SET", "k", 1)
	p.orderToFollow(1, 2, heir)
	expectEqual(heir, p)
	p.refuses("STALE 1", "PICKET", "PROMOTE", 1, 1)
	p.refuses("cannot write the node's state", "PICKET", "PROMOTE", 2, 1)
}

func TestSwitchoverByOrders(t *testing.T) {
	l := newLab(t)
	a := l.start(picket)
	b, c := l.replicaOf(a, picket), l.replicaOf(a, picket)
	a.Must("SET", "k", 1)
	c.AwaitLevel(a.Process)
	c.order("FENCE", 1, 1)
	behind := c.Info()["slave_repl_offset"]
	a.Must("SET", "brief", 1, "PX", 50)
	client := a.Conn()

	a.order("FENCE", 1, 1)
	offset := a.Info()["master_repl_offset"]
	a.refuses("READONLY", "SET", "k", 2)
	a.expect("1", "GET", "k")
	fleettest.Throughout(t, 300*time.Millisecond, "fenced offsets stand still", func() error {
		a.Must("PUBLISH", "hello", "x")
		a.Must("GET", "brief")
		if err := c.Info().Expect("slave_repl_offset", behind); err != nil {
			return err
		}
		return a.Info().Expect("master_repl_offset", offset)
	})
	b.AwaitInfo("slave_repl_offset", offset)

	a.Must("CLIENT", "PAUSE", forGood)
	a.orderToFollow(1, 2, b)
	if _, err := client.Do("PING"); err == nil {
		t.Error("a client of the demoted primary stayed connected")
	}
	b.order("PROMOTE", 1, 2, "HOLD")
	b.refuses("READONLY", "SET", "k", 2)
	c.orderToFollow(1, 2, b)
	expectEqual(b, a, c)
	b.order("PROMOTE", 1, 3)
	b.Must("SET", "k", 2)
	expectEqual(b, a, c)
	b.expectInfo("sync_full", 0)
	a.stop()
	a.start().AwaitLevel(b.Process) // its file names the new primary
}

func TestSupervisedPrimaryWritesOnlyUnderALease(t *testing.T) {
	p := newLab(t).start(picket, supervised)
	p.refuses("READONLY This primary has no lease", "SET", "k", 1)
	p.vouch(0, 0, forGood, "s1")
	p.refuses("1 sentinels vouch for it, and it needs 2", "SET", "k", 1)
	p.vouch(0, 0, forGood, "s2")
	p.Must("SET", "k", 1)

	token := p.Must("PICKET", "LEASE", "s1", 0, 3, 0, 0, 0).Text
	p.order("PROMOTE", 1, 1)
	for _, id := range []string{"s1", "s2"} {
		p.Must("PICKET", "LEASE", id, 1, 3, 0, token, forGood)
	}
	p.vouch(0, 0, forGood, "s1", "s2")
	p.refuses("no lease", "SET", "k", 2) // neither an old token nor an old epoch counts

	p.vouch(1, 0, 200, "s1", "s2")
	p.AwaitInfo("picket_writable", 0)
	p.refuses("no lease", "SET", "k", 2)
	p.expect("1", "GET", "k")
}

func TestReplicasCarryTheLeaseUntilOneIsFenced(t *testing.T) {
	const leaseMs = 1500
	l := newLab(t)
	a := l.start(picket, supervised)
	b := l.replicaOf(a, picket)
	l.replicaOf(a, picket)
	a.vouch(0, 2, leaseMs, "s1", "s2")
	granted := time.Now()
	fleettest.Eventually(t, "a write succeeds after the grants have run out", func() error {
		if time.Since(granted) < leaseMs*time.Millisecond {
			return fmt.Errorf("they still stand")
		}
		_, err := a.Do("SET", "k", 1)
		return err
	})
	b.order("FENCE", 1, 1)
	b.AwaitInfo("picket_promise_ms", 0)
	a.refuses("no lease", "SET", "k", 2)

	b.crash()
	restarted := time.Now()
	if ms := b.start().Info().Int("picket_promise_ms"); int64(ms) < leaseMs-time.Since(restarted).Milliseconds() {
		t.Errorf("after a restart, the promise is %d ms", ms)
	}
}

func TestUnconfirmedPrimaryCannotWipeItsReplicas(t *testing.T) {
	l := newLab(t)
	a := l.start(picket, supervised)
	b := l.replicaOf(a, picket)
	a.vouch(0, 1, forGood, "s1", "s2")
	a.Must("SET", "k", 1)
	a.expect("1", "WAIT", 1, 0)
	a.crash()
	a.start()
	b.awaitProblem("only to empty replicas")
	b.expect("1", "GET", "k")
	if section := a.Must("INFO", "picket").Text; strings.Contains(section, "role") {
		t.Errorf("a health check could mistake this:\n%s", section)
	}
}
