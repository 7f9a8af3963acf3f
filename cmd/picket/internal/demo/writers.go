package demo

import (
	"context"
	"errors"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/picket-ha/picket/internal/inproc"
)

const (
	writerCount = 4
	retryPause  = 5 * time.Millisecond
	keysPerRead = 1000
)

// newClient returns the client that an application would use, and its kind. It
// does not retry: the writers do, and count what was acknowledged.
func (f *fleet) newClient() (client redis.UniversalClient, kind string) {
	const poolSize = 2000 // after as many failed dials, go-redis stops dialling for a second
	if f.sharded() {
		return redis.NewClusterClient(&redis.ClusterOptions{
			Addrs: addrs(f.nodes), MaxRedirects: -1, MaxRetries: -1, DialerRetries: 1, PoolSize: poolSize,
		}), "cluster"
	}
	return redis.NewFailoverClient(&redis.FailoverOptions{
		MasterName: name, SentinelAddrs: addrs(f.sentinels), MaxRetries: -1, DialerRetries: 1, PoolSize: poolSize,
	}), "failover"
}

// writers set distinct keys as fast as they can, and remember which were acknowledged.
type writers struct {
	client redis.UniversalClient
	// exposed reports whether a key is one that the fault affects.
	exposed func(key string) bool
	cancel  func()
	running sync.WaitGroup
	serial  atomic.Int64

	mu           sync.Mutex
	acknowledged []string
	lastError    error
	// waiter hears of the first acknowledged write to an exposed key with a serial above waitAfter.
	waiter    chan resumption
	waitAfter int64
	elsewhere int
}

// resumption is when writes succeeded again, and how many to other keys had in the meantime.
type resumption struct {
	at        time.Time
	elsewhere int
}

func startWriters(ctx context.Context, client redis.UniversalClient, exposed func(string) bool) *writers {
	w := &writers{client: client, exposed: exposed}
	ctx, w.cancel = context.WithCancel(ctx)
	for range writerCount {
		w.running.Go(func() {
			for ctx.Err() == nil {
				if !w.write(ctx) {
					time.Sleep(retryPause)
				}
			}
		})
	}
	return w
}

func (w *writers) write(ctx context.Context) (acknowledged bool) {
	serial := w.serial.Add(1)
	key := "key:" + strconv.FormatInt(serial, 10)
	err := w.client.Set(ctx, key, serial, 0).Err()
	if cluster, ok := w.client.(*redis.ClusterClient); ok && err != nil {
		cluster.ReloadState(ctx) // left alone, it would go on trying a dead primary for seconds
	}

	w.mu.Lock()
	defer w.mu.Unlock()
	if err != nil {
		w.lastError = err
		return false
	}
	w.acknowledged = append(w.acknowledged, key)
	switch {
	case w.waiter == nil || serial <= w.waitAfter:
	case w.exposed(key):
		w.waiter <- resumption{time.Now(), w.elsewhere}
		w.waiter = nil
	default:
		w.elsewhere++
	}
	return true
}

func (w *writers) stop() {
	w.cancel()
	w.running.Wait()
}

func (w *writers) count() int {
	w.mu.Lock()
	defer w.mu.Unlock()
	return len(w.acknowledged)
}

// nextWrite tells when an exposed write that has not begun yet is first acknowledged.
func (w *writers) nextWrite() <-chan resumption {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.waiter, w.waitAfter = make(chan resumption, 1), w.serial.Load()
	return w.waiter
}

func (w *writers) awaitMore(ctx context.Context, n int) error {
	goal := w.count() + n
	return inproc.Await(ctx, "writes to succeed", func(context.Context) error {
		w.mu.Lock()
		defer w.mu.Unlock()
		if len(w.acknowledged) < goal {
			return errors.Join(errors.New("too few have"), w.lastError)
		}
		return nil
	})
}

// missing counts the acknowledged keys that are not there. The writers must have stopped.
func (w *writers) missing(ctx context.Context) (int, error) {
	missing := 0
	for keys := range slices.Chunk(w.acknowledged, keysPerRead) {
		pipe := w.client.Pipeline() // one command cannot span the slots of a cluster
		for _, key := range keys {
			pipe.Exists(ctx, key)
		}
		replies, err := pipe.Exec(ctx)
		if err != nil {
			return 0, err
		}
		for _, reply := range replies {
			missing += 1 - int(reply.(*redis.IntCmd).Val())
		}
	}
	return missing, nil
}
