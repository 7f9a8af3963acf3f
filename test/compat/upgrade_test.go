package compat

import (
	"fmt"
	"testing"

	ft "github.com/picket-ha/picket/internal/fleettest"
)

func TestUpgradeOverStockNodes(t *testing.T) {
	t.Parallel()
	f := startReleasedGroup(t, ft.Options{NodeKind: ft.Redis, Password: "secret"})
	u := newUpgrade(t, []*ft.Fleet{f}, f.StartProxy(), f.StartProxy())
	first, second, last := f.Sentinels[0], f.Sentinels[1], f.Sentinels[2]

	u.failOver(f, first)
	u.replaceProxy(0)
	u.replaceSentinel(first)
	u.failOver(f, first) // a new leader, with old voters
	u.switchOver(f, second, u.replicas(f)[0])
	u.replaceSentinel(second)
	u.failOver(f, last) // an old leader, with new voters
	u.replaceSentinel(last)
	u.replaceProxy(1)
	u.finish()
}

func TestUpgradeOfQuorumNodes(t *testing.T) {
	t.Parallel()
	f := startReleasedGroup(t, ft.Options{Leased: true, Durable: true, Password: "secret", TLS: true})
	u := newUpgrade(t, []*ft.Fleet{f}, f.StartProxy(), f.StartProxy())
	u.replaceAll(func() {})
}

func TestUpgradeOfACluster(t *testing.T) {
	t.Parallel()
	f := newShardedFleet(t, releasedProgram(t), ft.ClusterOptions{Replicas: 2})
	persist(f.Nodes)
	f.start()
	u := newUpgrade(t, f.shards, f.StartProxy(), f.StartProxy())
	u.replaceAll(func() {
		newer, older := f.shards[0].Converges(), f.shards[1].Converges()
		u.moveSlot(f.Cluster, 0, newer, older)
		u.moveSlot(f.Cluster, 16383, older, newer)
		u.failOver(f.shards[1], f.sentinels[0]) // the new nodes must hear of an old shard's new primary
		f.AwaitAgreement()
	})
	f.AwaitAgreement()
	for slot, shard := range map[int]*ft.Fleet{0: f.shards[1], 16383: f.shards[0]} {
		if owner := f.Owner(slot); owner != shard.Converges() {
			t.Errorf("slot %d, which was moved to %s, ends up at %v", slot, shard.Name, owner)
		}
	}
}

func startReleasedGroup(t *testing.T, o ft.Options) *ft.Fleet {
	t.Helper()
	program := releasedProgram(t)
	f := ft.New(t, o)
	f.Program = program
	if o.NodeKind != ft.Redis {
		persist(f.Nodes)
	}
	return f.Start()
}

// persist has the nodes take turns at the two formats in which data outlives a restart.
func persist(nodes []*ft.Process) {
	for i, node := range nodes {
		node.Configure([]string{"appendonly yes", "save 3600 1"}[i%2])
	}
}

// replaceAll upgrades a fleet of Picket nodes. The first group meets every mix of
// versions on the way. Halfway, it is all new while any others are all old.
func (u *upgrade) replaceAll(halfway func()) {
	u.t.Helper()
	f := u.groups[0]
	first, second, last := f.Sentinels[0], f.Sentinels[1], f.Sentinels[2]

	u.failOver(f, first) // so that the release has stored votes, epochs and a history
	u.replaceProxy(0)
	u.replaceSentinel(first)
	u.failOver(f, first) // a new leader, with old voters and old nodes

	straggler := f.Converges()
	for _, node := range u.replicas(f) {
		u.replaceNode(f, node) // new replicas follow an old primary
	}
	u.failOver(f, second)             // an old leader promotes a new node, and the old one returns to follow it
	u.switchOver(f, first, straggler) // a new leader hands over from a new node to an old one
	u.switchOver(f, second, u.replicas(f)[0])
	u.replaceNode(f, straggler)
	halfway()

	for _, other := range u.groups[1:] {
		primary := other.Converges()
		for _, node := range u.replicas(other) {
			u.replaceNode(other, node)
		}
		u.switchOver(other, first, u.replicas(other)[0])
		u.replaceNode(other, primary)
	}
	u.replaceSentinel(second)
	u.failOver(f, last) // an old leader, with new voters and new nodes
	u.replaceSentinel(last)
	u.replaceProxy(1)
	u.finish()
}

// moveSlot migrates a slot and its keys, as redis-cli would.
func (u *upgrade) moveSlot(c *ft.Cluster, slot int, from, to *ft.Process) {
	u.t.Helper()
	u.t.Logf("moving slot %d from %s to %s", slot, u.describe(from), u.describe(to))
	keys := ft.Keys("{"+ft.KeyIn(slot)+"}", 10)
	u.await("the slot takes keys", from, ft.SetAll(keys)...)
	u.keys = append(u.keys, keys...)

	c.AwaitAgreement()
	u.await("the import opens", to, "CLUSTER", "SETSLOT", slot, "IMPORTING", from.NodeID())
	u.await("the migration opens", from, "CLUSTER", "SETSLOT", slot, "MIGRATING", to.NodeID())
	ft.Eventually(u.t, "the keys move", func() error {
		left := from.Must("CLUSTER", "GETKEYSINSLOT", slot, 100).Strings()
		if len(left) == 0 {
			return nil
		}
		command := []any{"MIGRATE", to.Host.IP, to.Port, "", 0, ft.Patience.Milliseconds(), "KEYS"}
		for _, key := range left {
			command = append(command, key)
		}
		_, err := from.Do(command...)
		return fmt.Errorf("%d keys were left; MIGRATE: %v", len(left), err)
	})
	for _, node := range []*ft.Process{to, from} {
		u.await("the slot is assigned", node, "CLUSTER", "SETSLOT", slot, "NODE", to.NodeID())
	}
	c.AwaitAgreement()
	u.settle()
}
