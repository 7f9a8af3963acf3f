package proxy_test

import (
	"context"
	"fmt"
	"log"
	"log/slog"
	"net"
	"sync"

	"github.com/redis/go-redis/v9"

	"github.com/picket-ha/picket/proxy"
	"github.com/picket-ha/picket/replstream"
	"github.com/picket-ha/picket/sentinel"
)

// A node, its sentinel and a proxy in one process. The client knows only the proxy.
func Example() {
	ctx, stop := context.WithCancel(context.Background())
	var running sync.WaitGroup
	defer running.Wait()
	defer stop()
	start := func(role interface {
		Run(context.Context) error
		Addr() net.Addr
	}, err error,
	) *net.TCPAddr {
		if err != nil {
			log.Fatal(err)
		}
		running.Go(func() {
			if err := role.Run(ctx); err != nil {
				log.Fatal(err)
			}
		})
		return role.Addr().(*net.TCPAddr)
	}
	quiet := slog.New(slog.DiscardHandler)

	nodeAddr := start(replstream.New(replstream.Config{
		Directives: []string{"bind 127.0.0.1", "port 0", `save ""`},
		Logger:     quiet,
	}))
	sentinelAddr := start(sentinel.New(sentinel.Config{
		Directives: []string{"bind 127.0.0.1", "port 0", fmt.Sprintf("sentinel monitor cache 127.0.0.1 %d 1", nodeAddr.Port)},
		Logger:     quiet,
	}))
	proxyAddr := start(proxy.New(proxy.Config{
		Listen:    "127.0.0.1:0",
		Group:     "cache",
		Sentinels: []string{sentinelAddr.String()},
		Logger:    quiet,
	}))

	client := redis.NewClient(&redis.Options{Addr: proxyAddr.String()})
	defer client.Close()
	client.Set(ctx, "greeting", "hello", 0)
	fmt.Println(client.Get(ctx, "greeting").Result())
	// Output: hello <nil>
}
