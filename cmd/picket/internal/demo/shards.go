package demo

import (
	"context"
	"fmt"
	"slices"

	"github.com/redis/go-redis/v9"

	"github.com/picket-ha/picket/internal/inproc"
	"github.com/picket-ha/picket/internal/protocol"
	"github.com/picket-ha/picket/internal/slots"
	"github.com/picket-ha/picket/internal/view"
)

// MaxShards keeps the demo small enough for a laptop.
const MaxShards = 9

// team is the nodes of one group: all of them, or a shard's.
type team struct {
	group string
	nodes []*member
}

func (f *fleet) sharded() bool { return f.shards > 0 }

// slotsOf shares the slots evenly among the shards.
func (f *fleet) slotsOf(shard int) slots.Range {
	return slots.Range{First: shard * slots.Count / f.shards, Last: (shard+1)*slots.Count/f.shards - 1}
}

// inFirstGroup reports whether a key belongs to the group whose primary is to be killed.
func (f *fleet) inFirstGroup(key string) bool {
	return !f.sharded() || slots.Of([]byte(key)) <= f.slotsOf(0).Last
}

// startShards starts the nodes of a cluster, and joins them as redis-cli --cluster create would.
func (f *fleet) startShards(ctx context.Context) error {
	for i := range f.shards * fleetSize {
		node := &member{name: fmt.Sprintf("node-%d%c", i/fleetSize+1, 'a'+i%fleetSize)}
		if err := f.addNode(ctx, node); err != nil {
			return err
		}
	}
	for nodes := range slices.Chunk(f.nodes, fleetSize) {
		if err := f.formShard(ctx, nodes); err != nil {
			return fmt.Errorf("forming the shard of %s: %w", nodes[0].name, err)
		}
	}
	return nil
}

func (f *fleet) formShard(ctx context.Context, nodes []*member) error {
	primary, owned := nodes[0].client, f.slotsOf(len(f.teams))
	if err := primary.ClusterAddSlotsRange(ctx, owned.First, owned.Last).Err(); err != nil {
		return err
	}
	info := primary.InfoMap(ctx, "picket")
	if err := info.Err(); err != nil {
		return err
	}
	for i, node := range nodes {
		if node != f.nodes[0] {
			if err := node.client.ClusterMeet(ctx, host, fmt.Sprint(f.nodes[0].port)).Err(); err != nil {
				return err
			}
		}
		replicate := func(ctx context.Context) error {
			return node.client.ClusterReplicate(ctx, info.Item("Picket", protocol.FieldNodeID)).Err()
		}
		if i > 0 {
			if err := inproc.Await(ctx, node.name+" to meet its primary", replicate); err != nil {
				return err
			}
		}
	}
	f.teams = append(f.teams, team{view.ShardGroup(name, info.Item("Picket", protocol.FieldShardID)), nodes})
	return nil
}

// slotsServed returns nil once every node knows an owner for every slot.
func (f *fleet) slotsServed(ctx context.Context) error {
	for _, node := range f.nodes {
		owners, err := node.client.ClusterShards(ctx).Result()
		if err != nil {
			return fmt.Errorf("%s: %w", node.name, err)
		}
		if len(owners) != f.shards || slices.ContainsFunc(owners, func(s redis.ClusterShard) bool { return len(s.Nodes) != fleetSize || len(s.Slots) == 0 }) {
			return fmt.Errorf("%s does not know all shards yet", node.name)
		}
	}
	return nil
}
