package queues

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/hibiken/asynq"
	"github.com/redis/go-redis/v9"

	ft "github.com/picket-ha/picket/internal/fleettest"
)

// Go cannot run text, so the guide's settings stand in this file too.
func TestTheGuidesGoSettingsAreThoseOfThisFile(t *testing.T) {
	source, err := os.ReadFile("golang_test.go")
	ft.Check(t, err)
	for _, mark := range []string{"redis.NewClient", "redis.NewFailoverClient", "asynq.RedisClientOpt", "asynq.RedisFailoverClientOpt"} {
		printed := ft.Snippet(t, guide, "go", mark)
		if !strings.Contains(strings.ReplaceAll(string(source), "\n\t", "\n"), printed) {
			t.Errorf("no test uses:\n%s", printed)
		}
	}
}

func goRedisThroughProxy(proxyAddr string) *redis.Client {
	client := redis.NewClient(&redis.Options{
		Addr:        proxyAddr,
		ReadTimeout: 15 * time.Second,
		MaxRetries:  -1,
	})
	return client
}

func goRedisThroughSentinel(sentinelAddrs []string) *redis.Client {
	client := redis.NewFailoverClient(&redis.FailoverOptions{
		MasterName:    "mymaster",
		SentinelAddrs: sentinelAddrs,
		DialTimeout:   time.Second,
		ReadTimeout:   15 * time.Second,
		MaxRetries:    -1,
	})
	return client
}

func asynqThroughProxy(proxyAddr string) asynq.RedisConnOpt {
	redis := asynq.RedisClientOpt{Addr: proxyAddr, ReadTimeout: 15 * time.Second}
	return redis
}

func asynqThroughSentinel(sentinelAddrs []string) asynq.RedisConnOpt {
	redis := asynq.RedisFailoverClientOpt{MasterName: "mymaster", SentinelAddrs: sentinelAddrs, ReadTimeout: 15 * time.Second}
	return redis
}

func eitherRoute[T any](f trial, throughProxy func(string) T, throughSentinel func([]string) T) T {
	if f.proxy != nil {
		return throughProxy(f.proxy.Addr())
	}
	return throughSentinel(ft.Addrs(f.Sentinels...))
}

func goRedis(f trial) system {
	client := eitherRoute(f, goRedisThroughProxy, goRedisThroughSentinel)
	f.t.Cleanup(func() { client.Close() })
	return system{enqueue: func(queue string, job int) error { return client.RPush(context.Background(), queue, job).Err() }}
}

func asynqTasks(f trial) system {
	settings := eitherRoute(f, asynqThroughProxy, asynqThroughSentinel)
	client := asynq.NewClient(settings)
	f.t.Cleanup(func() { client.Close() })
	return system{
		enqueue: func(queue string, job int) error {
			_, err := client.Enqueue(asynq.NewTask("trace", fmt.Appendln(nil, job)), asynq.Queue(queue))
			return err
		},
		startWorker: func(queue string) *worker {
			server := asynq.NewServer(settings, asynq.Config{
				Concurrency: 2, Queues: map[string]int{queue: 1}, TaskCheckInterval: 50 * time.Millisecond, LogLevel: asynq.FatalLevel,
			})
			ft.Check(f.t, server.Start(appendTo(filepath.Join(f.dir, queue))))
			f.t.Cleanup(server.Shutdown)
			return &worker{}
		},
		inHand: 1, // asynq runs that one too, but only after a minute or two
	}
}

func appendTo(path string) asynq.HandlerFunc {
	return func(_ context.Context, task *asynq.Task) error {
		trace, err := os.OpenFile(path, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600)
		if err != nil {
			return err
		}
		defer trace.Close()
		_, err = trace.Write(task.Payload())
		return err
	}
}
