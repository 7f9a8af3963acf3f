package e2e

import (
	"strconv"
	"strings"
	"testing"

	"github.com/redis/go-redis/v9"

	ft "github.com/picket-ha/picket/internal/fleettest"
)

func TestClusterClients(t *testing.T) {
	t.Parallel()
	c := ft.StartCluster(t, ft.ClusterOptions{Replicas: 1})
	first := c.Nodes[0]
	host, port := first.Host.IP, strconv.Itoa(first.Port)

	t.Run("redis-py", func(t *testing.T) {
		python := ft.NeedInterpreter(t, "python3", "-c", "import redis.cluster")
		out, err := ft.Command(python, "testdata/cluster_client.py", host, port).CombinedOutput()
		if err != nil || string(out) != "4950\n2\n100 3 3\n{'7'}\n" {
			t.Errorf("%v:\n%s", err, out)
		}
	})

	t.Run("redis-benchmark", func(t *testing.T) {
		out, err := ft.Command(ft.Need(t, "redis-benchmark"), "--cluster", "-h", host, "-p", port, "-n", "300", "-c", "6", "-t", "set,get,mset", "-q").CombinedOutput()
		if err != nil || strings.Count(string(out), "requests per second") != 3 {
			t.Errorf("%v:\n%s", err, out)
		}
	})

	t.Run("go-redis during a reshard", func(t *testing.T) {
		ctx := t.Context()
		client := redis.NewClusterClient(&redis.ClusterOptions{Addrs: []string{first.Addr()}, ReadTimeout: ft.Patience, MaxRedirects: 8})
		defer client.Close()
		const moved = 40
		resharded := make(chan error, 1)
		ft.Need(t, "redis-cli")
		from, to := first.NodeID(), c.Shards[1][0].NodeID()
		var keys []string
		for slot := range moved {
			keys = append(keys, ft.KeyIn(slot))
		}
		for round := int64(1); len(resharded) == 0; round++ {
			pipeline := client.Pipeline()
			for _, key := range keys {
				pipeline.Incr(ctx, key)
			}
			replies, err := pipeline.Exec(ctx)
			ft.Check(t, err)
			for i, reply := range replies {
				equal(t, keys[i], reply.(*redis.IntCmd).Val(), round)
			}
			if round == 1 {
				go func() {
					_, err := c.CLI("reshard", first.Addr(), "--cluster-from", from, "--cluster-to", to, "--cluster-slots", moved)
					resharded <- err
				}()
			}
		}
		ft.Check(t, <-resharded)
		equal(t, "the owner of the last slot moved", c.Owner(moved-1), c.Shards[1][0])
		shards, err := client.ClusterShards(ctx).Result()
		ft.Check(t, err)
		equal(t, "shards", len(shards), 3)
	})
}
