package queues

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/hibiken/asynq"

	ft "github.com/picket-ha/picket/internal/fleettest"
)

func TestAsynq(t *testing.T) {
	t.Parallel()
	survivesFailover(t, func(f trial) system {
		sentinels := asynq.RedisFailoverClientOpt{MasterName: ft.Group, SentinelAddrs: ft.Addrs(f.Sentinels...)}
		client := asynq.NewClient(sentinels)
		t.Cleanup(func() { client.Close() })
		return system{
			enqueue: func(queue string, job int) error {
				_, err := client.Enqueue(asynq.NewTask("trace", fmt.Appendln(nil, job)), asynq.Queue(queue))
				return err
			},
			startWorker: func(queue string) {
				worker := asynq.NewServer(sentinels, asynq.Config{
					Concurrency: 2, Queues: map[string]int{queue: 1}, TaskCheckInterval: 50 * time.Millisecond, LogLevel: asynq.FatalLevel,
				})
				ft.Check(t, worker.Start(appendTo(filepath.Join(f.dir, queue))))
				t.Cleanup(worker.Shutdown)
			},
			inHand: 1, // asynq runs that one too, but only after a minute or two
		}
	})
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
