package e2e

import (
	"cmp"
	"crypto/sha1"
	"fmt"
	"os"
	"slices"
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
	sharded    bool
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
			}, f.StartProxy, false})
		})
	}
	run(t, "redis cluster", func(t *testing.T) {
		c := ft.StartCluster(t, ft.ClusterOptions{Kind: ft.Redis, Replicas: 1})
		s := &stage{PicketProxy: c.StartProxy(), t: t, nodes: c.Shards[0], startProxy: c.StartProxy, sharded: true}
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
		s := &stage{PicketProxy: c.StartProxy(), t: t, nodes: c.Shards[0], startProxy: c.StartProxy, sharded: true}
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

// The rest of a connection's state either moves, or cannot be had.
func TestProxyKeepsOrRefusesConnectionState(t *testing.T) {
	onStages(t, func(t *testing.T, s *stage) {
		for _, node := range s.nodes {
			node.Must("ACL", "SETUSER", "app", "on", ">pw", "~{b}app*", "+@all")
		}
		app, watcher, halfway, waiter := s.Conn(), s.Conn(), s.Conn(), s.Conn()
		for command := range strings.SplitSeq("MONITOR,CLIENT REPLY OFF,CLIENT REPLY SKIP,CLIENT NO-EVICT ON,CLIENT NO-TOUCH ON,"+
			"CLIENT SETINFO LIB-NAME x,CLIENT ID,CLIENT INFO,CLIENT TRACKING ON REDIRECT 1,SCRIPT DEBUG YES,REPLCONF ACK 0,PSYNC ? -1,"+
			"READONLY,READWRITE,ASKING,WAITAOF 0 0 0,HIMPORT PREPARE a b", ",") {
			converse(t, app, command+` -> -"ERR`)
		}
		converse(t, app, `
			HELLO 3 AUTH app pw SETNAME mine -> %[
			HSET {b}app f v -> :"1"`)
		converse(t, watcher, `WATCH {b}watched -> +"OK"`)
		converse(t, halfway, `
			MULTI -> +"OK"
			INCR {b}n -> +"QUEUED"`)
		converse(t, waiter, `
			SET {b}k v -> +"OK"
			WAIT 1 0 -> :"
			SET {b}k w -> +"OK"`)
		s.switchOver()
		converse(t, app, `
			HGETALL {b}app -> %[$"f" $"v"]
			GET {b}other -> -"NOPERM
			CLIENT GETNAME -> $"mine"`)
		converse(t, watcher, `
			MULTI -> +"OK"
			SET {b}watched 1 -> +"QUEUED"
			EXEC -> *null`)
		converse(t, halfway, `
			INCR {b}n -> +"QUEUED"
			EXEC -> *[:"1" :"2"]`)
		converse(t, waiter, `WAIT 1 0 -> :"0"`)
	})
}

func TestProxyScansAcrossASwitchover(t *testing.T) {
	onStages(t, func(t *testing.T, s *stage) {
		const size = 1000
		items := ft.Keys("{b}item", size)
		s.Must(ft.SetAll(items)...)
		hash, set, sorted := []any{"HSET", "{b}hash"}, []any{"SADD", "{b}set"}, []any{"ZADD", "{b}sorted"}
		for _, item := range items {
			hash, set, sorted = append(hash, item, 1), append(set, item), append(sorted, 1, item)
		}
		for _, command := range [][]any{hash, set, sorted} {
			s.Must(command...)
		}

		// Each page is asked of the other proxy, as behind a load balancer.
		conns := []*ft.Conn{s.Conn(), s.startProxy().Conn()}
		type scan struct {
			command       []any
			inTransaction bool
			cursor        string
			seen          map[string]bool
			pages         int
		}
		turnPage := func(sc *scan) {
			commands := [][]any{append(slices.Clone(sc.command), cmp.Or(sc.cursor, "0"), "COUNT", 50)}
			if sc.inTransaction {
				commands = [][]any{{"MULTI"}, {"PING"}, commands[0], {"EXEC"}}
			}
			replies, err := exchange(conns[sc.pages%2], commands...)
			ft.Check(t, err)
			page := replies[len(replies)-1]
			if sc.inTransaction {
				page = page.Items[1]
			}
			if sc.pages++; len(page.Items) != 2 || len(page.Items[0].Text) > 15 {
				t.Fatalf("%v got %.100s, want a page whose cursor is exact as a float", sc.command, page)
			}
			sc.cursor = page.Items[0].Text
			for _, item := range page.Items[1].Strings() {
				if strings.HasPrefix(item, "{b}item") {
					sc.seen[item] = true
				}
			}
		}
		scans := []*scan{
			{command: []any{"SCAN"}}, {command: []any{"HSCAN", "{b}hash"}}, {command: []any{"SSCAN", "{b}set"}},
			{command: []any{"ZSCAN", "{b}sorted"}}, {command: []any{"HSCAN", "{b}hash"}, inTransaction: true},
		}
		for _, sc := range scans {
			for sc.seen = map[string]bool{}; len(sc.seen) < size/2; {
				turnPage(sc)
			}
		}
		s.switchOver()
		converse(t, conns[1], `INCR {b}followed -> :`)
		for _, sc := range scans {
			for sc.cursor != "0" {
				turnPage(sc)
			}
			equal(t, fmt.Sprint("items from ", sc.command), len(sc.seen), size)
		}
	})
}

func TestProxyStartsAScanAgainAfterARestart(t *testing.T) {
	on(t, bothKinds, func(t *testing.T, o ft.Options) {
		o.NodeConfig = []string{"appendonly yes", "appendfsync always"}
		f := oneNode(t, o)
		proxy := f.StartProxy()
		first := proxy.Must("SCAN", 0).Items[0].Text
		f.A.Restart()
		page := proxy.Must("SCAN", first)
		equal(t, "the keys for a cursor of the last process", len(page.Items[1].Items), 0)
		equal(t, "the keys from there on", len(proxy.Must("SCAN", page.Items[0].Text, "COUNT", 1_000_000).Items[1].Items), f.A.Must("DBSIZE").Int())
	})
}

func TestProxyBringsScriptsAlong(t *testing.T) {
	onStages(t, func(t *testing.T, s *stage) {
		const credit = "return(redis.call('INCR',KEYS[1]))"
		sha := func(body string) string { return fmt.Sprintf("%x", sha1.Sum([]byte(body))) }
		names := strings.NewReplacer("LOADED", sha(credit), "SENT", sha("return(2)"), "FLUSHED", sha("return(3)"), "FOREIGN", sha("return(4)"))
		conn := s.Conn()
		s.Must("SCRIPT", "LOAD", "return(3)")
		s.Must("SCRIPT", "FLUSH")
		s.Must("SCRIPT", "LOAD", credit)
		s.primary().Must("SCRIPT", "LOAD", "return(4)")
		converse(t, conn, names.Replace(`
			EVAL return(2) 1 {b} -> :"2"
			MULTI -> +"OK"
			INCR {b}debit -> +"QUEUED"
			EVALSHA FOREIGN 1 {b} -> +"QUEUED"
			EXEC -> *[:"1" :"4"]`))
		s.switchOver()
		converse(t, conn, names.Replace(`
			MULTI -> +"OK"
			INCR {b}debit -> +"QUEUED"
			EVALSHA LOADED 1 {b}credit -> +"QUEUED"
			EXEC -> *[:"2" :"1"]
			SCRIPT EXISTS SENT FLUSHED -> *[:"1" :"0"]
			EVALSHA SENT 1 {b} -> :"2"
			EVALSHA FLUSHED 1 {b} -> -"NOSCRIPT
			MULTI -> +"OK"
			INCR {b}debit -> +"QUEUED"
			EVALSHA FOREIGN 1 {b} -> +"QUEUED"
			EXEC -> -"NOSCRIPT
			GET {b}debit -> $"2"`))
	})
}

func TestProxyNamesAMissingMajority(t *testing.T) {
	t.Parallel()
	const hold = 3 * time.Second
	for name, fault := range map[string]func(*ft.Fleet){
		"both replicas die":             func(f *ft.Fleet) { ft.CutPower(f.B, f.C) },
		"both replicas freeze":          func(f *ft.Fleet) { f.B.Freeze(); f.C.Freeze() },
		"the primary and a replica die": func(f *ft.Fleet) { ft.CutPower(f.A, f.B) },
	} {
		run(t, name, func(t *testing.T) {
			f := ft.Start(t, allModes["quorum"])
			proxy := f.StartProxy("--hold", hold.String())
			conn := proxy.Conn()
			converse(t, conn, `SET k v -> +"OK"`)
			fault(f)
			for _, command := range [][]any{{"GET", "k"}, {"SET", "k", "w"}} {
				reply, _ := conn.Do(command...)
				if !matches(reply.Text, "^(TRYAGAIN|UNCERTAIN) .*majority") {
					t.Errorf("%v got %v", command, reply)
				}
			}
			// A read that sat out the node's own limit would have been lost more than once.
			if lost := proxy.Metrics().Of(t, `picket_proxy_repeated_requests_total{reason="lost_read"}`); lost > 1 {
				t.Errorf("the read was lost %v times", lost)
			}
			if f.B.Running() {
				f.B.Resume()
				ft.Eventually(t, "the majority is back", func() error {
					_, err := conn.Do("SET", "k", "x")
					return err
				})
			}
		})
	}
}
