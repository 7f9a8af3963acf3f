package e2e

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	ft "github.com/picket-ha/picket/internal/fleettest"
)

// awaitOwner waits until the nodes agree that a slot is the primary's.
func awaitOwner(t *testing.T, c *ft.Cluster, slot int, primary *ft.Process) {
	t.Helper()
	ft.Eventually(t, fmt.Sprint(primary, " has slot ", slot), func() error {
		if owner := c.Owner(slot); owner != primary {
			return fmt.Errorf("%v has it", owner)
		}
		return c.Agreed()
	})
}

func TestReplacedPrimaryLosesToTheHigherEpoch(t *testing.T) {
	t.Parallel()
	c := ft.StartCluster(t, ft.ClusterOptions{Shards: 2, Replicas: 1})
	old, successor, other := c.Shards[1][0], c.Shards[1][1], c.Shards[0][0]

	// The replica's stream ends before its shard takes a slot and gives one away.
	successor.Must("PICKET", "FENCE", 1, 0)
	taken, given := move{7, other, old}, move{9000, old, other}
	taken.importing()
	taken.assignAt(old)
	given.migrating()
	given.assignAt(old)
	successor.Must("PICKET", "PROMOTE", 1, 1)

	// The old primary has had no order, and goes on gossiping.
	awaitOwner(t, c, taken.slot, successor)
	awaitOwner(t, c, given.slot, other)
	successor.Must("SET", taken.key(0), 1)
	refused(t, old, "^MOVED 7 "+successor.Addr(), "GET", taken.key(0))
	refused(t, old, "^TRYAGAIN", "CLUSTER", "BUMPEPOCH")
	old.Restart()
	awaitOwner(t, c, taken.slot, successor)

	// A dead shard stops no other, and its node comes back in the role that it had.
	successor.Kill()
	ft.Eventually(t, "the dead primary is suspected", func() error {
		if other.ClusterInfo().Int("cluster_slots_ok") != 8192 {
			return errors.New("its slots still count as served")
		}
		return nil
	})
	other.Must("SET", given.key(0), 1)
	successor.Start()
	old.Must("PICKET", "FOLLOW", 2, 0, successor.Host.IP, successor.Port)
	old.AwaitLevel(successor)
	awaitOwner(t, c, taken.slot, successor)
}

func TestSwitchoverHoldsCommandsUntilTheSuccessorLeads(t *testing.T) {
	t.Parallel()
	c := ft.StartCluster(t, ft.ClusterOptions{Shards: 1, Replicas: 1})
	a, b := c.Nodes[0], c.Nodes[1]
	a.Must("PICKET", "FOLLOW", 1, 0, b.Host.IP, b.Port)
	held := a.Conn()
	ft.Check(t, held.Send([]any{"SET", "foo", 1}))
	b.Must("PICKET", "PROMOTE", 1, 1)
	wantReply(t, held, "MOVED 12182 "+b.Addr())
	awaitOwner(t, c, 0, b)

	// An abandoned failover: a is promoted and demoted again, and b hears nothing of it.
	a.Must("PICKET", "PROMOTE", 2, 0)
	awaitOwner(t, c, 0, a)
	a.Must("PICKET", "FOLLOW", 2, 1, b.Host.IP, b.Port)
	awaitOwner(t, c, 0, b)
}

func TestDoubleClaimResolvesByEpochAndIsReported(t *testing.T) {
	t.Parallel()
	c := ft.NewCluster(t, ft.ClusterOptions{Shards: 2, NodeConfig: []string{"cluster-require-full-coverage no"}})
	loser, winner := c.Nodes[0], c.Nodes[1]
	scrape := loser.ServeMetrics()
	c.StartNodes()
	loser.Must("CLUSTER", "ADDSLOTSRANGE", 0, 9000)
	loser.Must("CLUSTER", "SET-CONFIG-EPOCH", 1)
	winner.Must("CLUSTER", "ADDSLOTSRANGE", 8000, 16383)
	winner.Must("CLUSTER", "SET-CONFIG-EPOCH", 2)
	m := move{8500, loser, winner}
	loser.Must("SET", m.key(0), m.key(0))
	winner.Must("MSET", m.key(1), m.key(1), m.key(2), m.key(2))

	loser.Meet(winner)
	awaitOwner(t, c, m.slot, winner)
	want := fmt.Sprintf("[{[8000-9000] %s %s}]", winner.ShardID(), loser.ShardID())
	ft.Eventually(t, "the winner reports the conflict too", func() error {
		report, err := winner.ShardReport()
		if got := fmt.Sprint(report.Conflicts); got != want {
			return fmt.Errorf("it reports %s (%v), want %s", got, err, want)
		}
		return nil
	})
	ft.Eventually(t, "the loser logs it", func() error {
		if !matches(loser.Log(), "another shard has claimed slots.*8000-9000") {
			return errors.New("no such line")
		}
		return nil
	})
	refused(t, loser, "^MOVED", "GET", m.key(0))
	metrics := scrape()
	for name, want := range map[string]float64{"conflicts_total": 1, "slots_owned": 8000, "slots_moving": 1, "nodes": 2, `redirects_total{kind="moved"}`: 1} {
		equal(t, name, metrics.Of(t, "picket_node_cluster_"+name), want)
	}
	c.MustCLI("fix", winner.Addr())
	wantSound(t, c)
	wantFilled(t, c, []string{m.key(0), m.key(1), m.key(2)})
}

func TestUnassignedSlotsStopTheClusterAsConfigured(t *testing.T) {
	t.Parallel()
	node := ft.StartCluster(t, ft.ClusterOptions{Shards: 1}).Nodes[0]
	node.Must("CLUSTER", "DELSLOTS", 0)
	refused(t, node, "^CLUSTERDOWN The cluster is down$", "GET", "foo")
	node.Must("CONFIG", "SET", "cluster-allow-reads-when-down", "yes")
	node.Must("GET", "foo")
	refused(t, node, "^CLUSTERDOWN .* only accepts read", "SET", "foo", 1)
	node.Must("CONFIG", "SET", "cluster-require-full-coverage", "no")
	node.Must("SET", "foo", 1)
	refused(t, node, "^CLUSTERDOWN Hash slot not served", "GET", ft.KeyIn(0))
}

// redis-cli --cluster fix releases a slot and takes it again in one transaction.
func TestNobodySeesHalfATransactionOnSlots(t *testing.T) {
	t.Parallel()
	c := ft.StartCluster(t, ft.ClusterOptions{Shards: 2})
	owner, other := c.Nodes[0], c.Nodes[1]
	blocked := []*ft.Conn{wantNoReply(t, owner, "BLPOP", "bar", 0), wantNoReply(t, other, "BLPOP", "foo", 0)}
	operator, reader := owner.Conn(), other.Conn()
	for range 20 {
		// The script in between gives the other node time to hear of the first.
		transaction := [][]any{{"MULTI"}, {"CLUSTER", "DELSLOTS", 5061}, {"EVAL", "for i = 1, 1e5 do end", 0}, {"CLUSTER", "ADDSLOTS", 5061}, {"EXEC"}}
		ft.Check(t, operator.Send(transaction...))
		for range 20 {
			_, err := reader.Do("EXISTS", "foo")
			ft.Check(t, err)
		}
		for range transaction {
			_, err := operator.Receive()
			ft.Check(t, err)
		}
	}
	owner.Must("RPUSH", "bar", "element")
	other.Must("RPUSH", "foo", "element")
	for _, conn := range blocked {
		wantReply(t, conn, "element")
	}
}

func TestPublishReachesEverySubscriberOnce(t *testing.T) {
	t.Parallel()
	c := ft.StartCluster(t, ft.ClusterOptions{Shards: 2, Replicas: 1, TLS: true, Password: "hush"})
	var subscribers []*ft.Conn
	for _, node := range c.Nodes {
		conn := node.Conn()
		_, err := conn.Do("PSUBSCRIBE", "*")
		ft.Check(t, err)
		subscribers = append(subscribers, conn)
	}
	first := c.Nodes[0]
	first.Must("PUBLISH", "__sentinel__:hello", "hello")
	for i, conn := range subscribers {
		if slices.Contains(c.Shards[0], c.Nodes[i]) {
			wantReply(t, conn, "hello")
		}
	}
	// A copy too many, or a hello from the other shard, would come before a later message.
	for round := range 2 {
		for _, publisher := range c.Nodes {
			message := fmt.Sprint("from ", publisher.Name, " in round ", round)
			publisher.Must("PUBLISH", "news", message)
			for _, conn := range subscribers {
				wantReply(t, conn, message)
			}
		}
	}
}

func TestFrozenNodeCostsPublishersABoundedQueue(t *testing.T) {
	t.Parallel()
	c := ft.StartCluster(t, ft.ClusterOptions{Shards: 2, NodeConfig: []string{"cluster-node-timeout 600000"}})
	c.Nodes[1].Freeze()
	publisher, message := c.Nodes[0].Conn(), strings.Repeat("x", 1<<20)
	for range 40 {
		_, err := publisher.Do("PUBLISH", "news", message)
		ft.Check(t, err)
	}
	if c.Nodes[0].ClusterInfo().Int("cluster_stats_messages_dropped") == 0 {
		t.Error("40 MiB were queued for a node that does not read")
	}
}

func TestNodeComesBackAtAnotherAddress(t *testing.T) {
	t.Parallel()
	leastRights := []string{"user peer on >hush +picket|gossip +psync +replconf", "masteruser peer", "masterauth hush"}
	c := ft.StartCluster(t, ft.ClusterOptions{Shards: 2, Replicas: 1, NodeConfig: leastRights})
	primary, replica := c.Shards[1][0], c.Shards[1][1]
	id, shard := primary.NodeID(), primary.ShardID()
	primary.Move()
	primary.Start()
	awaitOwner(t, c, 16383, primary)
	equal(t, "its ids", primary.NodeID()+primary.ShardID(), id+shard)
	replica.AwaitLevel(primary)
	replica.Restart()
	replica.AwaitLevel(primary)

	primary.Must("CONFIG", "SET", "cluster-announce-hostname", "db.picket.test")
	c.Nodes[0].Must("CONFIG", "SET", "cluster-preferred-endpoint-type", "hostname")
	ft.Eventually(t, "redirects use the name", func() error {
		if reply, _ := c.Nodes[0].Do("GET", "foo"); reply.Text != fmt.Sprint("MOVED 12182 db.picket.test:", primary.Port) {
			return errors.New(reply.Text)
		}
		return nil
	})
}

func TestGossipGoesRoundABrokenLinkAndHealsAPartition(t *testing.T) {
	t.Parallel()
	c := ft.StartCluster(t, ft.ClusterOptions{Isolated: true, NodeConfig: []string{"cluster-node-timeout 1000"}})
	a, b, far := c.Nodes[0], c.Nodes[1], c.Nodes[2]
	far.Host.Cut(b.Host)
	move{0, a, b}.assignAt(b)
	awaitOwner(t, c, 0, b)

	far.Host.Cut(a.Host)
	move{1, a, b}.assignAt(b)
	awaitFailed := func(want int) {
		ft.Eventually(t, "gossip's opinion changes", func() error { return a.ClusterInfo().Expect("cluster_slots_fail", want) })
	}
	awaitFailed(5462)
	c.Heal()
	awaitOwner(t, c, 1, b)
	awaitFailed(0)
}

func TestForgottenNodeStaysOutUntilItIsMet(t *testing.T) {
	t.Parallel()
	c := ft.StartCluster(t, ft.ClusterOptions{Shards: 2})
	extra := c.AddNode().Start()
	extra.Meet(c.Nodes[0])
	c.AwaitAgreement()

	// One node is told, and the other is away meanwhile.
	c.Nodes[1].Kill()
	c.Nodes[0].Must("CLUSTER", "FORGET", extra.NodeID())
	c.Nodes[1].Start()
	extra.Restart()
	gone := func() error {
		return errors.Join(c.Nodes[0].ClusterInfo().Expect("cluster_known_nodes", 2), c.Nodes[1].ClusterInfo().Expect("cluster_known_nodes", 2))
	}
	ft.Eventually(t, "both have forgotten it", gone)
	ft.Throughout(t, time.Second, "it stays forgotten", gone)
	extra.Meet(c.Nodes[1])
	c.AwaitAgreement()

	// A node that was reset is not drawn back by those that still know it.
	extra.Must("CLUSTER", "RESET")
	ft.Throughout(t, time.Second, "it stays alone", func() error { return extra.ClusterInfo().Expect("cluster_known_nodes", 1) })
}

func TestChangeOfShardEndsTheOldSupervision(t *testing.T) {
	t.Parallel()
	c := ft.StartCluster(t, ft.ClusterOptions{Shards: 2, Replicas: 1})
	node, before, after := c.Shards[0][1], c.Shards[0][0], c.Shards[1][0]
	makeDurable(t, c.Shards[0])
	before.Must("SET", "bar", 1)
	after.Must("SET", "foo", 1)
	refused(t, node, "^WRONGSHARD", "PICKET", "FOLLOW", 0, 0, after.Host.IP, after.Port)
	named, bound := node.Conn(), node.Conn()
	ft.Check(t, named.Batch([]any{"CLIENT", "SETNAME", "sentinel-1234-cmd"}))
	ft.Check(t, bound.Batch([]any{"PICKET", "SHARD", before.ShardID()}, []any{"PICKET", "FENCE", 9, 0}))

	node.Must("CLUSTER", "REPLICATE", after.NodeID())
	closes(t, "the old sentinel's connection", named)
	ft.Check(t, bound.Send([]any{"PICKET", "PROMOTE", 10, 0}))
	wantReply(t, bound, "WRONGSHARD")
	node.Restart()
	node.AwaitLevel(after)
	info := node.Info()
	ft.Check(t, errors.Join(info.Expect("picket_shard_id", after.ShardID()), info.Expect("picket_epoch", 0), info.Expect("picket_members", "")))
	equal(t, "its keys", node.Must("KEYS", "*").String(), `*[$"foo"]`)

	// A node that gossip cannot place refuses the link itself.
	stranger := c.AddNode().Start()
	node.Must("PICKET", "FOLLOW", 1, 0, stranger.Host.IP, stranger.Port)
	ft.Eventually(t, "the link is refused", func() error {
		if problem := node.Info()["master_link_error"]; !strings.Contains(problem, "its own shard") {
			return fmt.Errorf("master_link_error is %q", problem)
		}
		return nil
	})
	equal(t, "its keys", node.Must("DBSIZE").Int(), 1)
}

func TestMeetAndStartSayWhatIsWrong(t *testing.T) {
	t.Parallel()
	c := ft.StartCluster(t, ft.ClusterOptions{Shards: 1})
	node := c.Nodes[0]
	redis := c.NewNode(ft.Redis, "redis", "cluster-enabled yes", fmt.Sprint("cluster-port ", node.Host.FreePort())).Start()
	for other, cause := range map[*ft.Process]string{
		redis:                                 "do not join a Redis Cluster",
		c.NewNode(ft.Picket, "plain").Start(): "cluster support disabled",
		c.AddNode().Configure("requirepass hush").Start(): "set masterauth",
	} {
		ft.Eventually(t, "MEET is refused", func() error { // it says OK if the answer is slow
			if reply, _ := node.Do("CLUSTER", "MEET", other.Host.IP, other.Port); !strings.Contains(reply.Text, cause) {
				return fmt.Errorf("%v, want %q", reply, cause)
			}
			return nil
		})
	}

	ours := readFile(t, filepath.Join(node.DataDir, "nodes.conf"))
	for cause, text := range map[string]string{
		"is Redis's":     readFile(t, filepath.Join(redis.DataDir, "nodes.conf")),
		"wrong checksum": strings.Replace(ours, "16383", "16382", 1),
	} {
		p := c.AddNode()
		path := filepath.Join(p.DataDir, "nodes.conf")
		ft.Check(t, os.WriteFile(path, []byte(text), 0o600))
		if status := p.Launch().Wait(); status == 0 || !strings.Contains(p.Log(), cause) {
			t.Errorf("status %d, want %q in: %s", status, cause, p.Log())
		}
		equal(t, "the file", readFile(t, path), text)
	}
	twin := c.AddNode().Configure("dir " + node.DataDir)
	if status := twin.Launch().Wait(); status == 0 || !strings.Contains(twin.Log(), "another node is using") {
		t.Errorf("a second node on the same file: status %d: %s", status, twin.Log())
	}
}

func TestBothEndsOfAMeetRememberItAfterACrash(t *testing.T) {
	t.Parallel()
	c := ft.NewCluster(t, ft.ClusterOptions{Shards: 2}).StartNodes()
	c.Nodes[0].Meet(c.Nodes[1])
	for _, node := range c.Nodes {
		node.Kill()
	}
	for _, node := range c.Nodes { // each alone, so that only its file can tell it
		equal(t, fmt.Sprint("the nodes that ", node, " knows"), node.Start().ClusterInfo().Int("cluster_known_nodes"), 2)
		node.Kill()
	}
}
