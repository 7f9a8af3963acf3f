package replstream_test

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/picket-ha/picket/internal/fleettest"
)

func TestEmbeddedCluster(t *testing.T) {
	l := newLab(t)
	start := func() *peer { return l.start(picket, "cluster-enabled yes", "appendonly yes") }
	a, b, replica := start(), start(), start()
	a.Must("CLUSTER", "ADDSLOTSRANGE", 0, 8191)
	b.Must("CLUSTER", "ADDSLOTSRANGE", 8192, 16383)
	b.Meet(a.Process)
	replica.Meet(a.Process)
	for _, p := range []*peer{a, b, replica} {
		fleettest.Eventually(t, "the nodes have met", func() error {
			if err := p.ClusterInfo().Expect("cluster_known_nodes", 3); err != nil {
				return err
			}
			return p.ClusterInfo().Expect("cluster_state", "ok")
		})
	}
	a.Must("SET", "bar", 1)
	a.Must("CLUSTER", "SETSLOT", 5061, "MIGRATING", b.NodeID())

	// The migration reaches the replica in a snapshot, and outlives its crash.
	replica.Must("CLUSTER", "REPLICATE", a.NodeID())
	replica.AwaitLevel(a.Process)
	replica.crash()
	replica.start().AwaitLevel(a.Process)
	a.crash()
	replica.Must("PICKET", "PROMOTE", 1, 0)
	replica.expect("1", "GET", "bar")
	if reply, _ := replica.Do("GET", "{bar}new"); reply.Text != "ASK 5061 "+b.Addr() {
		t.Errorf("the promoted replica answers %v", reply)
	}
}

func TestBackupBringsKeysButNoCluster(t *testing.T) {
	l := newLab(t)
	old, fresh := l.start(picket, "cluster-enabled yes"), l.prepare(picket, "cluster-enabled yes", "appendonly yes")
	old.Must("CLUSTER", "ADDSLOTSRANGE", 0, 16383)
	old.Must("SET", "bar", 1)
	old.Must("SAVE")
	backup, err := os.ReadFile(old.path("dump.rdb"))
	fleettest.Check(t, err)
	fleettest.Check(t, os.WriteFile(fresh.path("dump.rdb"), backup, 0o600))

	fleettest.Check(t, fresh.start().ClusterInfo().Expect("cluster_slots_assigned", 0))
	fresh.expect("1", "CLUSTER", "COUNTKEYSINSLOT", 5061)
	fresh.Must("CLUSTER", "ADDSLOTSRANGE", 0, 16383)
	fresh.expect("1", "GET", "bar")

	// Without its state file it keeps its shard, but must not pass for the same member.
	id, shard := fresh.NodeID(), fresh.ShardID()
	fresh.stop()
	fleettest.Check(t, os.Remove(fresh.path("nodes.conf.state")))
	fresh.start().expect("1", "GET", "bar")
	if fresh.NodeID() == id || fresh.ShardID() != shard {
		t.Errorf("it is node %s of shard %s, and was node %s of shard %s", fresh.NodeID(), fresh.ShardID(), id, shard)
	}
}

func TestClusterConfigIsChecked(t *testing.T) {
	l := newLab(t)
	for line, want := range map[string]string{"replicaof 127.0.0.1 1": "use CLUSTER REPLICATE", "tls-cluster yes": "needs tls-replication"} {
		if err := l.prepare(picket, "cluster-enabled yes", line).launch(); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%s: got %v, want %q", line, err, want)
		}
	}
}
