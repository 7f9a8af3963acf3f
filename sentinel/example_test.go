package sentinel_test

import (
	"context"
	"fmt"
	"log"
	"log/slog"

	"github.com/redis/go-redis/v9"

	"github.com/picket-ha/picket/sentinel"
)

func Example() {
	s, err := sentinel.New(sentinel.Config{
		Directives: []string{"bind 127.0.0.1", "port 0", "sentinel monitor cache 127.0.0.1 1 2"},
		Logger:     slog.New(slog.DiscardHandler),
	})
	if err != nil {
		log.Fatal(err)
	}
	ctx, stop := context.WithCancel(context.Background())
	done := make(chan error)
	go func() { done <- s.Run(ctx) }()

	client := redis.NewSentinelClient(&redis.Options{Addr: s.Addr().String()})
	fmt.Println(client.GetMasterAddrByName(ctx, "cache").Val())
	client.Close()

	stop()
	fmt.Println(<-done)
	// Output:
	// [127.0.0.1 1]
	// <nil>
}
