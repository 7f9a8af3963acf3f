package e2e

import (
	"fmt"
	"os"
	"strings"
	"testing"

	ft "github.com/picket-ha/picket/internal/fleettest"
)

func TestSentinelsFollowRedisCLIThroughAClustersLife(t *testing.T) {
	t.Parallel()
	c := ft.NewCluster(t, ft.ClusterOptions{Replicas: 1, Leased: true, Password: "secret"}).StartNodes()
	s := supervise(c, "auth-pass secret")
	first, seed, members := s.sentinels[0], c.Nodes[0], c.Nodes

	create := []any{"create"}
	for _, node := range members {
		create = append(create, node.Addr())
	}
	c.MustCLI(append(create, "--cluster-replicas", 1)...)
	c.AwaitAgreement()
	s.awaitShards(members...)
	s.awaitWrite(0)

	// A shard that comes later gets the cluster's settings, and a lease to import under.
	first.Must("SENTINEL", "SET", shop, "parallel-syncs", 5)
	added := c.AddNode().Start()
	c.MustCLI("add-node", added.Addr(), seed.Addr())
	s.awaitShards(c.Nodes...)
	name, donor := shardGroup(added), c.Owner(0)
	ft.Check(t, first.Record(name).Expect("parallel-syncs", 5))
	ft.Check(t, first.Record(shardGroup(seed)).Expect("parallel-syncs", 5))
	refused(t, first, "is a shard", "SENTINEL", "REMOVE", name)
	added.AwaitInfo("picket_writable", 1)
	reshard := func(from, to *ft.Process) {
		c.AwaitAgreement()
		c.MustCLI("reshard", seed.Addr(), "--cluster-from", from.NodeID(), "--cluster-to", to.NodeID(), "--cluster-slots", 2)
		c.AwaitAgreement()
	}
	reshard(donor, added)
	equal(t, "the key that moved", added.Must("GET", ft.KeyIn(0)).Text, "1")
	s.prints("status "+shop, `shop  ok  cluster of 4 shards, 16384 of 16384 slots served`, name+` +ok +2 slots +0-1`)

	reshard(added, donor)
	c.MustCLI("del-node", seed.Addr(), added.NodeID())
	first.AwaitEvent("-monitor", name)
	s.awaitShards(members...)

	first.Must("SENTINEL", "FLUSHCONFIG")
	if config := readFile(t, first.ConfigFile); strings.Contains(config, shop+"-") || !strings.Contains(config, "parallel-syncs shop 5") {
		t.Errorf("want the cluster's settings, and no shard, in\n%s", config)
	}
}

func TestAReplicaMovesBetweenSupervisedShards(t *testing.T) {
	t.Parallel()
	c := ft.StartCluster(t, ft.ClusterOptions{Shards: 2, Replicas: 2, Leased: true})
	s := supervise(c, "durability quorum")
	from, to, mover := c.Shards[0], c.Shards[1], c.Shards[0][2]
	s.awaitShards(c.Nodes...)
	s.awaitDurable(from...)
	s.awaitDurable(to...)
	// After a failover, the old shard's epoch is above the new one's.
	name := shardGroup(mover)
	s.sentinels[0].Must("SENTINEL", "FAILOVER", name, "TO", from[1].Announced(), from[1].Port)
	mover.AwaitLevel(s.awaitPrimary(name, from[1]))

	mover.Must("CLUSTER", "REPLICATE", to[0].NodeID())
	s.sentinels[0].AwaitEvent("-slave", mover.HostPort(), name)
	s.awaitShards(c.Nodes...)
	s.awaitDurable(from[0], from[1])
	s.awaitDurable(to[0], to[1], to[2], mover)
	s.awaitWrite(0)

	s.awaitWrite(16383)
	name = shardGroup(mover)
	s.sentinels[0].Must("SENTINEL", "FAILOVER", name, "TO", mover.Announced(), mover.Port)
	equal(t, "the key on the moved node", s.awaitPrimary(name, mover).Must("GET", ft.KeyIn(16383)).Text, "1")

	to[1].Move()
	to[1].Start()
	s.awaitShards(c.Nodes...) // which requires that its old address is forgotten
}

func TestSentinelsRestartWithTheSeedDead(t *testing.T) {
	t.Parallel()
	c := ft.StartCluster(t, ft.ClusterOptions{Shards: 2, Replicas: 1, Leased: true, TLS: true})
	s := supervise(c)
	s.awaitShards(c.Nodes...)
	seed, heir, other := c.Shards[0][0], c.Shards[0][1], c.Shards[1][0]
	s.awaitWrite(0)
	heir.AwaitLevel(seed)

	kill(s.sentinels...)
	seed.Kill()
	s.start()
	equal(t, "the key", s.awaitPrimary(shardGroup(heir), heir).Must("GET", ft.KeyIn(0)).Text, "1")
	added := c.AddNode().Start()
	added.Meet(other)
	s.awaitGroups(shardGroup(heir), shardGroup(other), shardGroup(added))
}

func TestAShardIsFailedOverThoughItsPrimaryDiedBeforeItWasFound(t *testing.T) {
	t.Parallel()
	c := ft.StartCluster(t, ft.ClusterOptions{Shards: 2, Replicas: 1})
	dead, heir := c.Shards[1][0], c.Shards[1][1]
	dead.Must("SET", ft.KeyIn(16383), 1)
	heir.AwaitLevel(dead)
	dead.Kill()
	s := supervise(c)
	equal(t, "the key", s.awaitPrimary(shardGroup(heir), heir).Must("GET", ft.KeyIn(16383)).Text, "1")

	// No primary lists it at its new address, so only discovery can find it.
	dead.Move()
	dead.Start().AwaitLevel(heir)
}

func TestASeedThatComesBackBlankIsFailedOverAndNotTakenForTheCluster(t *testing.T) {
	t.Parallel()
	c := ft.StartCluster(t, ft.ClusterOptions{Shards: 2, Replicas: 1, Leased: true})
	s := supervise(c)
	s.awaitShards(c.Nodes...)
	seed, heir := c.Shards[0][0], c.Shards[0][1]
	s.awaitWrite(0)
	heir.AwaitLevel(seed)

	seed.Kill()
	ft.Check(t, os.RemoveAll(seed.DataDir))
	ft.Check(t, os.Mkdir(seed.DataDir, 0o750))
	seed.Start()
	equal(t, "the key", s.awaitPrimary(shardGroup(heir), heir).Must("GET", ft.KeyIn(0)).Text, "1")
	s.awaitShards(c.Nodes[1:]...)
	ft.Check(t, seed.Info().Expect("role", "master"))
	ft.Check(t, seed.Info().Expect("picket_epoch", 0))
}

func TestAClusterIsManagedAndExplainedAtRunTime(t *testing.T) {
	t.Parallel()
	c := ft.StartCluster(t, ft.ClusterOptions{Shards: 2})
	s := newSupervised(c)
	first, a, b := s.sentinels[0], c.Nodes[0], c.Nodes[1]
	metrics := first.ServeMetrics()
	s.start()
	run := func(command string) {
		t.Helper()
		_, err := s.picket(strings.Fields(command)...)
		ft.Check(t, err)
	}
	shows := func(series string, want float64) {
		t.Helper()
		ft.Eventually(t, series, func() error {
			if got, ok := metrics()[series]; !ok || got != want {
				return fmt.Errorf("got %v (present: %v), want %v", got, ok, want)
			}
			return nil
		})
	}
	for range 2 {
		run("group add shop " + a.Addr() + " --cluster down-after-milliseconds 1000")
	}
	s.awaitShards(a, b)
	refused(t, first, "duplicate", "SENTINEL", "MONITOR", shop, a.Announced(), a.Port, 2)
	s.prints("switchover shop", "is a cluster: name one of its shards")

	run("group set shop failover-timeout 7000")
	run("group set " + shardGroup(b) + " failover-timeout 9000")
	first.Restart()
	ft.Check(t, first.Record(shardGroup(a)).Expect("failover-timeout", 7000))
	ft.Check(t, first.Record(shardGroup(b)).Expect("failover-timeout", 9000))
	run("group set shop failover-timeout 7000")
	ft.Check(t, first.Record(shardGroup(b)).Expect("failover-timeout", 7000))
	if config := readFile(t, first.ConfigFile); strings.Contains(config, shop) {
		t.Errorf("Redis Sentinel could not read\n%s", config)
	}

	run("maintenance shop on")
	added := c.AddNode().Start()
	added.Meet(a)
	s.awaitShards(a, b, added)
	for _, g := range reportOf(t, first).Groups {
		equal(t, "maintenance of "+g.Name, g.Maintenance, true)
	}
	run("maintenance shop off")

	c.AwaitAgreement()
	b.Must("CLUSTER", "SETSLOT", 5, "IMPORTING", a.NodeID())
	a.Must("CLUSTER", "SETSLOT", 5, "MIGRATING", b.NodeID())
	a.Must("CLUSTER", "DELSLOTS", 7, 8)
	moving := fmt.Sprintf("slot 5 from %s to %s", shardGroup(a), shardGroup(b))
	first.AwaitEvent("+problem", "slots-unassigned cluster shop", "2 slots (7-8)")
	s.prints("status", "shop  down .* 16382 of 16384 slots served, 2 unassigned", "migrating: "+moving)
	s.prints("doctor shop --sample 0s", "CRITICAL +slots-unassigned in shop", "redis-cli --cluster fix", "NOTE +migrating in shop", moving)
	shows(`picket_cluster_slots{group="shop",state="unassigned"}`, 2)
	shows(`picket_cluster_migrations{group="shop"}`, 1)
	shows(fmt.Sprintf(`picket_shard_slots{group=%q}`, shardGroup(b)), 8192)

	rival := c.AddNode().Start()
	rival.Must("CLUSTER", "ADDSLOTS", 100)
	rival.Meet(a)
	s.prints("status", `slot-claimed-twice: .* both claimed 1 slot \(100\)`)
	shows(`picket_cluster_slot_conflicts{group="shop"}`, 1)
	b.Kill()
	shows(`picket_cluster_slots{group="shop",state="down"}`, 8192)

	run("group remove shop")
	first.Restart()
	if r := reportOf(t, first); len(r.Groups)+len(r.Clusters) > 0 {
		t.Errorf("left over: %+v", r)
	}
}

func TestOnlyAClusterOfPicketNodesIsSupervised(t *testing.T) {
	t.Parallel()
	for name, seed := range map[string]struct {
		kind       ft.Kind
		config     []string
		code, says string
	}{
		"redis cluster":  {ft.Redis, []string{"cluster-enabled yes"}, "not-a-cluster", "holds its own elections"},
		"redis":          {ft.Redis, nil, "not-a-cluster", "is not in cluster mode"},
		"picket":         {ft.Picket, nil, "not-a-cluster", "is not in cluster mode"},
		"alone":          {ft.Picket, []string{"cluster-enabled yes"}, "not-a-cluster", "has no slots and knows no other shard"},
		"with passwords": {ft.Picket, []string{"cluster-enabled yes", "requirepass secret"}, "cluster-unreachable", "needs a password"},
	} {
		run(t, name, func(t *testing.T) {
			lab := ft.NewLab(t)
			node := lab.NewNode(seed.kind, "seed", seed.config...)
			if seed.kind == ft.Redis {
				node.Configure(fmt.Sprint("cluster-port ", node.Host.FreePort()))
			}
			sentinel := lab.NewSentinel(ft.Picket, "s").Start()
			sentinel.Must("SENTINEL", "MONITOR-CLUSTER", shop, node.Start().Announced(), node.Port, 1)
			sentinel.AwaitEvent("+problem", seed.code, node.Addr(), seed.says)
			s := &supervised{&ft.Cluster{Lab: lab}, []*ft.Process{sentinel}}
			s.prints("doctor --sample 0s", "CRITICAL +"+seed.code+" in shop", seed.says)
			s.awaitGroups()
		})
	}
}
