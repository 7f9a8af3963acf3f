package e2e

import (
	"fmt"
	"strings"
	"testing"

	ft "github.com/picket-ha/picket/internal/fleettest"
	"github.com/picket-ha/picket/internal/slots"
)

// fillCluster writes keys that each hold their own name, and returns the names.
func fillCluster(t *testing.T, c *ft.Cluster, prefix string, n int) []string {
	t.Helper()
	keys := ft.Keys(prefix, n)
	for _, key := range keys {
		_, err := c.Do("SET", key, key)
		ft.Check(t, err)
	}
	return keys
}

// wantFilled checks what fillCluster wrote.
func wantFilled(t *testing.T, c *ft.Cluster, keys []string) {
	t.Helper()
	for _, key := range keys {
		if reply, err := c.Do("GET", key); err != nil || reply.Text != key {
			t.Fatalf("GET %s: %v, %v", key, reply, err)
		}
	}
}

// wantSound requires redis-cli --cluster check to find nothing.
func wantSound(t *testing.T, c *ft.Cluster) string {
	t.Helper()
	c.AwaitAgreement()
	out := c.MustCLI("check", ft.Awake(c.Nodes)[0].Addr())
	if strings.Contains(out, "[ERR]") || strings.Contains(out, "[WARNING]") || !strings.Contains(out, "All 16384 slots covered") {
		t.Fatalf("redis-cli --cluster check:\n%s", out)
	}
	return out
}

func slotsOwned(t *testing.T, node *ft.Process) (count int) {
	t.Helper()
	report, err := node.ShardReport()
	ft.Check(t, err)
	for _, shard := range report.Shards {
		for _, r := range shard.Slots {
			if shard.Nodes[0].ID == report.Self {
				count += r.Len()
			}
		}
	}
	return count
}

func TestRedisCLIManagesACluster(t *testing.T) {
	t.Parallel()
	c := ft.NewCluster(t, ft.ClusterOptions{Replicas: 1, Password: "hush"}).StartNodes()
	create := []any{"create"}
	for _, node := range c.Nodes {
		create = append(create, node.Addr())
	}
	c.MustCLI(append(create, "--cluster-replicas", 1)...)
	first := c.Nodes[0]
	keys := fillCluster(t, c, "key", 500)
	if out := wantSound(t, c); !strings.Contains(out, "500 keys in 3 masters") || strings.Count(out, "1 additional replica") != 3 {
		t.Fatalf("after create:\n%s", out)
	}

	added := c.AddNode().Start()
	c.MustCLI("add-node", added.Addr(), first.Addr())
	c.AwaitAgreement()
	replica := c.AddNode().Start()
	c.MustCLI("add-node", replica.Addr(), first.Addr(), "--cluster-slave", "--cluster-master-id", added.NodeID())
	replica.AwaitLevel(added)
	wantSound(t, c)

	c.MustCLI("reshard", first.Addr(), "--cluster-from", "all", "--cluster-to", added.NodeID(), "--cluster-slots", 150)
	wantSound(t, c)
	if owned, held := slotsOwned(t, added), added.Must("DBSIZE").Int(); owned < 149 || held == 0 {
		t.Fatalf("after reshard the new shard has %d slots and %d keys", owned, held)
	}
	wantFilled(t, c, keys)

	c.MustCLI("rebalance", first.Addr(), "--cluster-weight", added.NodeID()+"=0")
	wantSound(t, c)
	if owned, held := slotsOwned(t, added), added.Must("DBSIZE").Int(); owned != 0 || held != 0 {
		t.Fatalf("after rebalance the drained shard has %d slots and %d keys", owned, held)
	}
	ft.Check(t, added.Info().Expect("role", "master"))

	// Its replica is given to another primary.
	c.MustCLI("del-node", first.Addr(), added.NodeID())
	c.Nodes = ft.Except(c.Nodes, added)
	wantSound(t, c)
	replica.AwaitInfo("master_link_status", "up")
	c.MustCLI("del-node", first.Addr(), replica.NodeID())
	c.Nodes = ft.Except(c.Nodes, replica)
	if out := wantSound(t, c); !strings.Contains(out, "500 keys in 3 masters") {
		t.Errorf("after del-node:\n%s", out)
	}
	ft.Check(t, first.ClusterInfo().Expect("cluster_known_nodes", 6))
	ft.Check(t, added.ClusterInfo().Expect("cluster_known_nodes", 1))
	wantFilled(t, c, keys)

	c.Nodes = append(c.Nodes, added)
	c.MustCLI("add-node", added.Addr(), first.Addr())
	wantSound(t, c)
	ft.Check(t, added.ClusterInfo().Expect("cluster_slots_ok", fmt.Sprint(slots.Count)))
}
