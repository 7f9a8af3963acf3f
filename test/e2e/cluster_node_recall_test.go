package e2e

import (
	"fmt"
	"strings"
	"testing"

	ft "github.com/picket-ha/picket/internal/fleettest"
)

// takeAsFixDoes is the first step of fix, for the node that it has picked as the owner.
func (m move) takeAsFixDoes(t *testing.T, owner *ft.Process) {
	t.Helper()
	owner.Must("CLUSTER", "SETSLOT", m.slot, "STABLE")
	ft.Check(t, owner.Conn().Batch([]any{"MULTI"}, []any{"CLUSTER", "DELSLOTS", m.slot}, []any{"CLUSTER", "ADDSLOTS", m.slot}, []any{"EXEC"}))
}

func TestSlotIsNotServedAfterAnInterruptedFix(t *testing.T) {
	t.Parallel()
	c := ft.StartCluster(t, ft.ClusterOptions{Shards: 2, Replicas: 1})
	m, replica := move{7, c.Shards[0][0], c.Shards[1][0]}, c.Shards[1][1]
	given := move{8, m.source, m.target}
	for _, m := range []move{m, given} {
		m.source.Must("MSET", m.key(0), 1, m.key(1), 1, m.key(2), 1)
		m.importing()
		m.migrating()
		m.send(1, 3)
		m.sendInVain(t, 0, 1)
		m.source.Must("INCR", m.key(0))
		m.takeAsFixDoes(t, m.target)
	}
	replica.AwaitLevel(m.target)
	m.target.Kill()
	promoteBest(t, 1, replica)
	refused(t, replica, "^TRYAGAIN .* slot 7", "INCR", m.key(0))
	refused(t, replica, "^TRYAGAIN", "CLUSTER", "SETSLOT", m.slot, "MIGRATING", m.source.NodeID())

	replica.Must("CLUSTER", "SETSLOT", given.slot, "SERVE")
	equal(t, "a key of the slot that was given up on", replica.Must("GET", given.key(1)).Int(), 1)

	c.AwaitAgreement()
	c.MustCLI("fix", replica.Addr())
	ft.Eventually(t, "the slot is served with the true copy", func() error {
		if reply, err := c.Do("GET", m.key(0)); reply.Text != "2" {
			return fmt.Errorf("%v, %v", reply, err)
		}
		return nil
	})
}

func TestStaleCopyIsDiscardedAsOftenAsItComesBack(t *testing.T) {
	t.Parallel()
	c := ft.StartCluster(t, ft.ClusterOptions{Shards: 2})
	m := move{7, c.Nodes[0], c.Nodes[1]}
	m.source.Must("SET", m.key(0), 1)
	m.importing()
	m.migrating()
	m.sendInVain(t, 0, 1)
	m.source.Must("DEL", m.key(0))
	m.takeAsFixDoes(t, m.source)
	back := move{m.slot, m.target, m.source}
	back.sendInVain(t, 0, 1)
	back.send(0, 1)
	equal(t, "the deleted key exists", m.source.Must("EXISTS", m.key(0)).Int(), 0)
}

func TestMigrateNeedsTheRightToNameItsSource(t *testing.T) {
	t.Parallel()
	c := ft.StartCluster(t, ft.ClusterOptions{Shards: 2, NodeConfig: []string{"user mover on >hush ~* +select +restore-asking +asking +del"}})
	m := move{7, c.Nodes[0], c.Nodes[1]}
	m.source.Must("SET", m.key(0), 1)
	m.importing()
	m.migrating()
	command := []any{"MIGRATE", m.target.Host.IP, m.target.Port, m.key(0), 0, 30000, "AUTH2", "mover", "hush"}
	refused(t, m.source, "NOPERM.*picket", command...)
	m.target.Must("ACL", "SETUSER", "mover", "+picket|gossip")
	m.source.Must(command...)
}

func TestFormerQuorumMemberReturnsUnderANewID(t *testing.T) {
	t.Parallel()
	c := ft.StartCluster(t, ft.ClusterOptions{Shards: 1, Replicas: 1})
	primary, node := c.Nodes[0], c.Nodes[1]
	makeDurable(t, c.Nodes)
	member := node.NodeID()
	node.Must("CLUSTER", "RESET", "SOFT")
	node.Restart()
	node.AwaitInfo("loading", 0)
	node.Meet(primary)
	c.AwaitAgreement()
	node.Must("CLUSTER", "REPLICATE", primary.NodeID())
	node.AwaitLevel(primary)
	c.AwaitAgreement()
	if nodes := primary.Must("CLUSTER", "NODES").Text; strings.Contains(nodes, member) {
		t.Errorf("the old id %s is still listed:\n%s", member, nodes)
	}
	refused(t, primary, "^NOREPLICAS", "SET", "foo", 1)
}

func TestRestartFindsKeysOfASlotThatHasLeft(t *testing.T) {
	t.Parallel()
	c := ft.StartCluster(t, ft.ClusterOptions{Shards: 2})
	m := move{7, c.Nodes[0], c.Nodes[1]}
	m.source.Must("SET", m.key(0), 1)
	m.source.Must("SAVE")
	m.source.Must("DEL", m.key(0))
	m.assignAt(m.source)
	m.source.Restart()
	ft.Eventually(t, "the slot is shown as open", func() error {
		if reply, _ := m.source.Do("CLUSTER", "NODES"); !strings.Contains(reply.Text, "[7->-") {
			return fmt.Errorf("%v", reply)
		}
		return nil
	})
}
