package sentinel_test

import (
	"context"
	"fmt"
	"log"
	"log/slog"
	"net"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/picket-ha/picket/replstream"
	"github.com/picket-ha/picket/sentinel"
)

// A sentinel watches a primary and its replica, and promotes the replica when the
// primary crashes. In production, run three sentinels, each with a File, and a quorum of 2.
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
	replica, _ := startNode(fmt.Sprint("replicaof 127.0.0.1 ", primaryPort))
	writer := redis.NewClient(&redis.Options{Addr: primary.Addr().String(), PoolSize: 1})
	defer writer.Close()
	check(writer.Set(ctx, "greeting", "hello", 0).Err())
	check(writer.Wait(ctx, 1, time.Minute).Err())

	s, err := sentinel.New(sentinel.Config{Logger: quiet, Directives: []string{
		"bind 127.0.0.1", "port 0",
		fmt.Sprintf("sentinel monitor cache 127.0.0.1 %d 1", primaryPort),
		"sentinel refused-down-after-milliseconds cache 100",
	}})
	check(err)
	running.Go(func() { check(s.Run(ctx)) })
	client := redis.NewSentinelClient(&redis.Options{Addr: s.Addr().String()})
	defer client.Close()
	switches := client.Subscribe(ctx, "+switch-master")
	defer switches.Close()
	_, err = switches.Receive(ctx)
	check(err)
	for seen := false; !seen; time.Sleep(10 * time.Millisecond) {
		replicas := client.Replicas(ctx, "cache").Val()
		seen = len(replicas) == 1 && replicas[0]["master-link-status"] == "ok"
	}

	primary.Abort()
	<-switches.Channel()
	named := client.GetMasterAddrByName(ctx, "cache").Val()
	addr := net.JoinHostPort(named[0], named[1])
	fmt.Println("the replica is the primary:", addr == replica.Addr().String())

	promoted := redis.NewClient(&redis.Options{Addr: addr})
	defer promoted.Close()
	check(promoted.Append(ctx, "greeting", " again").Err())
	fmt.Println(promoted.Get(ctx, "greeting").Val())
	// Output:
	// the replica is the primary: true
	// hello again
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
