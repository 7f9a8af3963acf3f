package replstream_test

import (
	"context"
	"fmt"
	"log"
	"log/slog"
	"net"

	"github.com/redis/go-redis/v9"

	"github.com/picket-ha/picket/replstream"
)

// A primary and its replica in one process.
func Example() {
	ctx := context.Background()
	start := func(directives ...string) *replstream.Node {
		node, err := replstream.New(replstream.Config{
			Directives: append(directives, "bind 127.0.0.1", "port 0", `save ""`),
			Logger:     slog.New(slog.DiscardHandler),
		})
		if err != nil {
			log.Fatal(err)
		}
		go func() {
			if err := node.Run(ctx); err != nil {
				log.Fatal(err)
			}
		}()
		return node
	}
	primary := start()
	defer primary.Abort()
	replica := start(fmt.Sprint("replicaof 127.0.0.1 ", primary.Addr().(*net.TCPAddr).Port))
	defer replica.Abort()

	writer := redis.NewClient(&redis.Options{Addr: primary.Addr().String()})
	defer writer.Close()
	writer.Set(ctx, "greeting", "hello", 0)
	fmt.Println("replicas that have it:", writer.Wait(ctx, 1, 0).Val())

	reader := redis.NewClient(&redis.Options{Addr: replica.Addr().String()})
	defer reader.Close()
	fmt.Println(reader.Get(ctx, "greeting").Val())
	// Output:
	// replicas that have it: 1
	// hello
}
