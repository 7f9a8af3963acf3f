package proxy_test

import (
	"context"
	"fmt"
	"log"
	"log/slog"
	"net"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/picket-ha/picket/proxy"
	"github.com/picket-ha/picket/replstream"
	"github.com/picket-ha/picket/sentinel"
)

// Two nodes, a sentinel and a proxy in one process. The client knows only the
// proxy, and keeps its one connection while the primary crashes and is replaced.
func Example() {
	ctx, stop := context.WithCancel(context.Background())
	var running sync.WaitGroup
	defer running.Wait()
	defer stop()
	quiet := slog.New(slog.DiscardHandler)
	startNode := func(directives ...string) (node *replstream.Node, port int) {
		directives = append(directives, "bind 127.0.0.1", "port 0", `save ""`, "shutdown-timeout 0")
		node, err := replstream.New(replstream.Config{Directives: directives, Logger: quiet})
		check(err)
		running.Go(func() { check(node.Run(ctx)) })
		return node, node.Addr().(*net.TCPAddr).Port
	}
	primary, primaryPort := startNode()
	startNode(fmt.Sprint("replicaof 127.0.0.1 ", primaryPort))
	s, err := sentinel.New(sentinel.Config{Logger: quiet, Directives: []string{
		"bind 127.0.0.1", "port 0",
		fmt.Sprintf("sentinel monitor cache 127.0.0.1 %d 1", primaryPort),
		"sentinel refused-down-after-milliseconds cache 100",
	}})
	check(err)
	running.Go(func() { check(s.Run(ctx)) })
	awaitReplica(ctx, s.Addr().String())

	p, err := proxy.New(proxy.Config{Listen: "127.0.0.1:0", Group: "cache", Sentinels: []string{s.Addr().String()}, Logger: quiet})
	check(err)
	running.Go(func() { check(p.Run(ctx)) })
	client := redis.NewClient(&redis.Options{Addr: p.Addr().String(), PoolSize: 1, MaxRetries: -1, ReadTimeout: time.Minute})
	defer client.Close()

	check(client.Set(ctx, "greeting", "hello", 0).Err())
	check(client.Wait(ctx, 1, time.Minute).Err())
	primary.Abort()
	fmt.Println(client.Get(ctx, "greeting").Result())
	// Output: hello <nil>
}

// awaitReplica returns once the sentinel has a replica that it could promote.
func awaitReplica(ctx context.Context, sentinelAddr string) {
	client := redis.NewSentinelClient(&redis.Options{Addr: sentinelAddr})
	defer client.Close()
	for seen := false; !seen; time.Sleep(10 * time.Millisecond) {
		replicas := client.Replicas(ctx, "cache").Val()
		seen = len(replicas) == 1 && replicas[0]["master-link-status"] == "ok"
	}
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
