package compat

import (
	"fmt"
	"testing"

	ft "github.com/picket-ha/picket/internal/fleettest"
)

// clusterName is the name under which sentinels know a cluster.
const clusterName = "shop"

// A shardedFleet is a two-shard cluster under quorum durability, with three sentinels.
type shardedFleet struct {
	*ft.Cluster
	sentinels []*ft.Process
	shards    []*ft.Fleet
}

// newShardedFleet prepares a fleet in which every process runs the program, and starts nothing.
func newShardedFleet(t *testing.T, program string, o ft.ClusterOptions) *shardedFleet {
	t.Helper()
	o.Shards, o.Leased = 2, true
	f := &shardedFleet{Cluster: ft.NewCluster(t, o)}
	f.Program = program
	for i := range 3 {
		f.sentinels = append(f.sentinels, f.NewSentinel(ft.Picket, fmt.Sprint("s", i+1),
			"sentinel monitor-cluster "+clusterName+" "+f.Nodes[0].HostPort()+" 2",
			"sentinel down-after-milliseconds "+clusterName+" 1000",
			"sentinel failover-timeout "+clusterName+" 10000",
			"sentinel durability "+clusterName+" quorum"))
	}
	return f
}

// start waits until each shard could fail over.
func (f *shardedFleet) start() {
	f.T.Helper()
	f.StartNodes().Form()
	for _, s := range f.sentinels {
		s.Start()
	}
	for _, nodes := range f.Shards {
		shard := &ft.Fleet{
			Lab: f.Lab, Options: ft.Options{Leased: true, Durable: true},
			Name: fmt.Sprintf("%s-%.8s", clusterName, nodes[0].ShardID()), Nodes: nodes, Sentinels: f.sentinels,
		}
		shard.AwaitReady()
		f.shards = append(f.shards, shard)
	}
}
