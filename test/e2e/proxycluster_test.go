package e2e

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"testing"

	ft "github.com/picket-ha/picket/internal/fleettest"
	"github.com/picket-ha/picket/internal/slots"
)

func onClusters(t *testing.T, story func(*testing.T, ft.ClusterOptions)) {
	t.Parallel()
	for _, kind := range ft.Kinds {
		run(t, string(kind), func(t *testing.T) { story(t, ft.ClusterOptions{Kind: kind}) })
	}
}

// The keys b, c and a are in the first, second and third of three shards.
func TestProxyRoutesBySlot(t *testing.T) {
	onClusters(t, func(t *testing.T, o ft.ClusterOptions) {
		o.Password = "s3cret"
		c := ft.StartCluster(t, o)
		proxy := c.StartProxy()
		conn, listener, blocked := proxy.Conn(), proxy.Conn(), proxy.Conn()
		converse(t, listener, `SUBSCRIBE news -> *[$"subscribe"`)
		converse(t, blocked, "BLPOP jobs 0")
		converse(t, conn, `
			MSET a 1 b 2 c 3 {a}2 4 -> +"OK"
			MGET c none a {a}2 b a -> *[$"3" $null $"1" $"4" $"2" $"1"]
			EXISTS a b c none a -> :"4"
			TOUCH a b -> :"2"
			DBSIZE -> :"4"
			KEYS ? -> *[$"b" $"c" $"a"]
			MSET a 1 b -> -"ERR wrong number
			RENAME a b -> -"CROSSSLOT
			MSETNX a 1 b 2 -> -"CROSSSLOT
			OBJECT ENCODING c -> $"int"
			XADD s 1-1 f v -> $"1-1"
			XREAD COUNT 1 STREAMS s 0 -> *[*[$"s"
			ZADD z 1 m -> :"1"
			ZUNION 2 z {z}2 -> *[$"m"]
			MULTI -> +"OK"
			INCR a -> +"QUEUED"
			INCR {a}2 -> +"QUEUED"
			EXEC -> *[:"2" :"5"]
			MULTI -> +"OK"
			INCR a -> +"QUEUED"
			INCR b -> -"CROSSSLOT
			EXEC -> -"EXECABORT
			WATCH c -> +"OK"
			MULTI -> +"OK"
			INCR c -> +"QUEUED"
			EXEC -> *[:"4"]
			WAIT 0 0 -> :"0"
			RPUSH jobs first -> :"1"
			PUBLISH news hello -> :"
			SELECT 0 -> +"OK"
			SELECT 1 -> -"ERR SELECT is not allowed
			CLUSTER SLOTS -> -"ERR CLUSTER SLOTS cannot be routed
			CONFIG SET maxmemory 1 -> -"ERR CONFIG SET cannot be routed
			RANDOMKEY -> -"ERR RANDOMKEY cannot be routed
			SSUBSCRIBE x -> -"ERR
			NOSUCH -> -"ERR unknown command
			UNLINK s z none -> :"2"
			DEL {a}2 none -> :"1"`)
		converse(t, blocked, `-> *[$"jobs" $"first"]`)
		converse(t, listener, `-> *[$"message" $"news" $"hello"]`)

		script := proxy.Must("SCRIPT", "LOAD", "return redis.call('GET', KEYS[1])").Text
		converse(t, conn, strings.ReplaceAll(`
			EVALSHA SHA1 1 a -> $"2"
			EVALSHA SHA1 1 b -> $"2"
			EVALSHA SHA1 1 c -> $"4"
			SCRIPT EXISTS SHA1 0000000000000000000000000000000000000000 -> *[:"1" :"0"]`, "SHA1", script))
		equal(t, "cluster_enabled", proxy.Info()["cluster_enabled"], "0")
		equal(t, "the mode", proxy.Must("HELLO", 3).Fields()["mode"], "standalone")
		equal(t, "redirections", proxy.Metrics().Of(t, `picket_proxy_repeated_requests_total{reason="redirected"}`), 0)

		proxy.Must("FLUSHALL")
		keys := ft.Keys("key", 300)
		proxy.Must(ft.SetAll(keys)...)
		var scanned []string
		for cursor := ""; cursor != "0"; {
			page := proxy.Must("SCAN", cmp.Or(cursor, "0"), "COUNT", 20)
			cursor, scanned = page.Items[0].Text, append(scanned, page.Items[1].Strings()...)
		}
		if !slices.Equal(slices.Compact(slices.Sorted(slices.Values(scanned))), slices.Sorted(slices.Values(keys))) {
			t.Errorf("SCAN gave %d keys of %d", len(scanned), len(keys))
		}
	})
}

// withNeighbour writes two keys of a slot at once, which a migration may have on different nodes.
func withNeighbour(key string) ([][]any, func([]ft.Reply) ([]ft.Reply, error)) {
	return [][]any{{"MSET", key + "x", 1, key + "y", 1, "a", 1}, {"INCR", key}, {"MGET", key, key + "x"}}, func(r []ft.Reply) ([]ft.Reply, error) {
		if r[0].Text != "OK" || !slices.Equal(r[2].Strings(), []string{r[1].Text, "1"}) {
			return nil, fmt.Errorf("got %v", r)
		}
		return r[1:2], nil
	}
}

func TestProxyFollowsAMigration(t *testing.T) {
	onClusters(t, func(t *testing.T, o ft.ClusterOptions) {
		c := ft.StartCluster(t, o)
		proxy, slot := c.StartProxy(), slots.Of([]byte("b"))
		inSlot := func(i int) string { return fmt.Sprint("{b}", i) }
		counters := count(t, proxy, true, inSlot, everyStyle...)
		several := count(t, proxy, true, func(int) string { return "{b}several" }, withNeighbour)

		newcomer := c.AddNode().Start()
		newcomer.Meet(c.Nodes[0])
		c.AwaitAgreement()
		for _, move := range [][2]*ft.Process{{c.Nodes[0], c.Nodes[1]}, {c.Nodes[1], newcomer}} {
			from, to := move[0], move[1]
			to.Must("CLUSTER", "SETSLOT", slot, "IMPORTING", from.NodeID())
			from.Must("CLUSTER", "SETSLOT", slot, "MIGRATING", to.NodeID())
			for _, key := range from.Must("CLUSTER", "GETKEYSINSLOT", slot, 100).Strings() {
				from.Must("MIGRATE", to.Host.IP, to.Port, key, 0, ft.Patience.Milliseconds())
				counters.awaitProgress()
			}
			for _, node := range []*ft.Process{to, from} {
				node.Must("CLUSTER", "SETSLOT", slot, "NODE", to.NodeID())
			}
			c.AwaitAgreement()
			counters.awaitProgress()
			several.awaitProgress()
		}
		counters.check(newcomer)
		several.check(newcomer)
	})
}

func TestProxyIsolatesADeadShard(t *testing.T) {
	onClusters(t, func(t *testing.T, o ft.ClusterOptions) {
		o.NodeConfig = []string{"cluster-require-full-coverage no"}
		c := ft.StartCluster(t, o)
		proxy := c.StartProxy("--hold", "100ms")
		alive := count(t, proxy, true, func(i int) string { return fmt.Sprint("{a}", i) }, everyStyle...)
		stuck := proxy.Conn()
		converse(t, stuck, `SET b 1 -> +"OK"`)

		c.Nodes[0].Must("CLIENT", "PAUSE", ft.Patience.Milliseconds(), "ALL")
		converse(t, stuck, "INCR b")
		alive.awaitProgress()
		c.Nodes[0].Kill()
		converse(t, stuck, `
			-> -"UNCERTAIN
			INCR b -> -"TRYAGAIN The request had no effect
			MSET b 1 c 1 -> -"UNCERTAIN The request may have run for some keys
			GET c -> $"1"`)
		ft.Eventually(t, "a new client is served", func() error {
			_, err := proxy.Do("GET", "c")
			return err
		})
		alive.awaitProgress()
		alive.check(c.Nodes[2])
	})
}

func TestProxyHidesAShardsSwitchovers(t *testing.T) {
	t.Parallel()
	c := ft.StartCluster(t, ft.ClusterOptions{Shards: 2, Replicas: 1, Leased: true})
	s := supervise(c, "down-after-milliseconds 5000")
	s.awaitShards(c.Nodes...)
	proxy, shard := c.StartProxy(), c.Shards[0]
	name := shardGroup(shard[0])
	counters := count(t, proxy, true, func(i int) string { return fmt.Sprint("{b}", i) }, append(everyStyle, besideABlock)...)
	for i := 1; i <= 6; i++ {
		target := shard[i%len(shard)]
		ft.Eventually(t, target.String()+" leads its shard", func() error {
			if primary, _ := s.sentinels[0].PrimaryOf(name); primary == target.Addr() {
				return shard[(i+1)%len(shard)].Follows(target)
			}
			_, err := s.sentinels[0].Do("SENTINEL", "FAILOVER", name, "TO", target.Announced(), target.Port)
			return fmt.Errorf("it does not yet; the request got %v", err)
		})
		counters.awaitProgress()
	}
	counters.check(proxy.Process)
}

func TestProxyFollowsRedisClustersOwnFailover(t *testing.T) {
	t.Parallel()
	c := ft.StartCluster(t, ft.ClusterOptions{Kind: ft.Redis, Replicas: 1, NodeConfig: []string{"cluster-node-timeout 2000", "cluster-replica-validity-factor 0"}})
	proxy := c.StartProxy()
	inFirstShard := func(i int) string { return fmt.Sprint("{b}", i) }
	old, replica := c.Shards[0][0], c.Shards[0][1]

	counters := count(t, proxy, true, inFirstShard, everyStyle...)
	ft.Eventually(t, "the replica takes over", func() error {
		_, _ = replica.Do("CLUSTER", "FAILOVER") // refused once it has
		return ft.Poll(quiet, func() error { return replica.Info().Expect("role", "master") })
	})
	counters.awaitProgress()
	counters.check(replica)

	old.AwaitLevel(replica)
	c.AwaitAgreement()
	counters = count(t, proxy, false, inFirstShard, everyStyle...)
	replica.Kill()
	old.AwaitInfo("role", "master")
	counters.awaitProgress()
}
