package e2e

import (
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	ft "github.com/picket-ha/picket/internal/fleettest"
)

// A stage is a proxy before a group, or before a cluster in whose first shard the keys {b}… are.
type stage struct {
	*ft.PicketProxy
	t *testing.T
	// nodes are those of the group or the first shard, with the primary first.
	nodes []*ft.Process
	// promote asks for a switchover, and returns nil once it is over.
	promote    func(target *ft.Process) error
	startProxy func(flags ...string) *ft.PicketProxy
}

func (s *stage) primary() *ft.Process { return s.nodes[0] }

func (s *stage) switchOver() {
	s.t.Helper()
	ft.Eventually(s.t, s.nodes[1].String()+" leads", func() error { return s.promote(s.nodes[1]) })
	s.nodes = append(s.nodes[1:], s.nodes[0])
	ft.Eventually(s.t, "the proxy follows", func() error {
		_, err := s.Do("INCR", "{b}switchovers")
		return err
	})
}

// onStages runs a story for a group and a cluster, of stock and of Picket nodes. None of them fails over by itself.
func onStages(t *testing.T, story func(*testing.T, *stage)) {
	t.Parallel()
	for name, o := range (variants{"redis": {NodeKind: ft.Redis}, "quorum": allModes["quorum"]}) {
		run(t, name, func(t *testing.T) {
			o.DownAfter = ft.Patience
			f := ft.Start(t, o)
			story(t, &stage{f.StartProxy(), t, []*ft.Process{f.A, f.B, f.C}, func(target *ft.Process) error {
				movePrimary(f, target)
				return nil
			}, f.StartProxy})
		})
	}
	run(t, "redis cluster", func(t *testing.T) {
		c := ft.StartCluster(t, ft.ClusterOptions{Kind: ft.Redis, Replicas: 1})
		s := &stage{PicketProxy: c.StartProxy(), t: t, nodes: c.Shards[0], startProxy: c.StartProxy}
		s.promote = func(target *ft.Process) error {
			_, _ = target.Do("CLUSTER", "FAILOVER") // refused once it leads
			return ft.Poll(quiet, func() error { return s.primary().Follows(target) })
		}
		story(t, s)
	})
	run(t, "picket cluster", func(t *testing.T) {
		c := ft.StartCluster(t, ft.ClusterOptions{Shards: 2, Replicas: 1, Leased: true})
		supervised := supervise(c, fmt.Sprint("down-after-milliseconds ", ft.Patience.Milliseconds()))
		supervised.awaitShards(c.Nodes...)
		sentinel, name := supervised.sentinels[0], shardGroup(c.Shards[0][0])
		s := &stage{PicketProxy: c.StartProxy(), t: t, nodes: c.Shards[0], startProxy: c.StartProxy}
		s.promote = func(target *ft.Process) error {
			if primary, _ := sentinel.PrimaryOf(name); primary == target.Addr() {
				return s.primary().Follows(target)
			}
			_, err := sentinel.Do("SENTINEL", "FAILOVER", name, "TO", target.Announced(), target.Port)
			return fmt.Errorf("it does not yet; the request got %v", err)
		}
		story(t, s)
	})
}

func TestProxyMovesABlockedWait(t *testing.T) {
	onStages(t, func(t *testing.T, s *stage) {
		const timeout = 1000
		popper, reader := s.Conn(), s.Conn()
		converse(t, reader, `XADD {b}stream 1-1 f v -> $"1-1"`)
		converse(t, reader, fmt.Sprintf("XREAD BLOCK %d STREAMS {b}stream {b}empty $ $", timeout*1000))
		converse(t, popper, fmt.Sprint("BLPOP {b}jobs ", timeout))
		s.primary().AwaitInfo("blocked_clients", 2)

		// The new primary gets an entry before the proxy can move anything to it.
		successor := s.nodes[1]
		successor.Must("CONFIG", "SET", "slowlog-log-slower-than", 0)
		successor.Must("CONFIG", "SET", "slowlog-max-len", 100_000)
		s.Freeze()
		ft.Eventually(t, "the switchover is over", func() error { return s.promote(successor) })
		ft.Eventually(t, "the new primary takes writes", func() error {
			_, err := successor.Do("XADD", "{b}stream", "2-1", "f", "v")
			return err
		})
		time.Sleep(50 * time.Millisecond) // not a wait: it is time that the timeout must have lost
		s.Resume()

		reply, err := reader.Receive()
		ft.Check(t, err)
		if got := reply.String(); !strings.Contains(got, "2-1") || strings.Contains(got, "1-1") {
			t.Errorf("XREAD got %s, want only the entry that was added while it moved", got)
		}
		successor.AwaitInfo("blocked_clients", 1)
		s.Must("RPUSH", "{b}jobs", "first")
		converse(t, popper, `-> *[$"{b}jobs" $"first"]`)
		if log := successor.Must("SLOWLOG", "GET", -1).String(); !matches(log, `"BLPOP" ."\{b\}jobs" ."9\d\d\.\d+"`) {
			t.Errorf("the new primary got no BLPOP with less than %d s", timeout)
		}
	})
}

func TestProxyEndsTheConnectionOfALostWait(t *testing.T) {
	onStages(t, func(t *testing.T, s *stage) {
		var workers []*ft.Conn
		s.Must("XGROUP", "CREATE", "{b}stream", "g", "$", "MKSTREAM")
		impatient := s.startProxy("--hold", "100ms")
		for _, wait := range []string{
			"BLPOP {b}jobs 0", "BLMOVE {b}jobs {b}taken LEFT LEFT 1000", "BZPOPMIN {b}set 0",
			"XREADGROUP GROUP g c BLOCK 0 STREAMS {b}stream >", "XREAD BLOCK 0 STREAMS {b}stream $",
		} {
			workers = append(workers, impatient.Conn())
			converse(t, workers[len(workers)-1], wait)
		}
		s.primary().AwaitInfo("blocked_clients", len(workers))
		s.primary().Kill()
		for _, conn := range workers {
			endsInSilence(t, conn)
		}
	})
}

// endsInSilence requires that the connection closes before any further reply.
func endsInSilence(t *testing.T, conn *ft.Conn) {
	t.Helper()
	if reply, err := conn.Receive(); reply.Type != 0 || os.IsTimeout(err) {
		t.Errorf("got %v (%v), want a closed connection", reply, err)
	}
}

func TestProxyClosesInPlaceOfUncertain(t *testing.T) {
	onStages(t, func(t *testing.T, s *stage) {
		told, closed := s.Conn(), s.startProxy("--on-uncertain", "close").Conn()
		converse(t, closed, `EVAL return{err='UNCERTAIN'} 0 -> -"`)
		converse(t, told, `INCR {b}n -> :"1"`)
		s.primary().Must("CLIENT", "PAUSE", ft.Patience.Milliseconds(), "WRITE")
		converse(t, told, "INCR {b}n")
		converse(t, closed, `
			GET {b}n -> $"1"
			INCR {b}n`)
		s.primary().AwaitInfo("blocked_clients", 2)
		s.primary().Kill()
		converse(t, told, `-> -"UNCERTAIN`)
		endsInSilence(t, closed)
	})
}
