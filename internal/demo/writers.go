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
)

const (
	writerCount = 4
	retryPause  = 5 * time.Millisecond
	keysPerRead = 1000
)

// writers set distinct keys as fast as they can, and remember which were acknowledged.
type writers struct {
	client  *redis.Client
	cancel  func()
	running sync.WaitGroup
	serial  atomic.Int64

	mu           sync.Mutex
	acknowledged []string
	lastError    error
	// waiter hears of the first acknowledged write with a serial above waitAfter.
	waiter    chan time.Time
	waitAfter int64
}

func startWriters(ctx context.Context, client *redis.Client) *writers {
	w := &writers{client: client}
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

	w.mu.Lock()
	defer w.mu.Unlock()
	if err != nil {
		w.lastError = err
		return false
	}
	w.acknowledged = append(w.acknowledged, key)
	if w.waiter != nil && serial > w.waitAfter {
		w.waiter <- time.Now()
		w.waiter = nil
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

// nextWrite tells when a write that has not begun yet is first acknowledged.
func (w *writers) nextWrite() <-chan time.Time {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.waiter, w.waitAfter = make(chan time.Time, 1), w.serial.Load()
	return w.waiter
}

func (w *writers) awaitMore(ctx context.Context, n int) error {
	goal := w.count() + n
	return await(ctx, "writes to succeed", func(context.Context) error {
		w.mu.Lock()
		defer w.mu.Unlock()
		if len(w.acknowledged) < goal {
			return errors.Join(errors.New("too few have"), w.lastError)
		}
		return nil
	})
}

// missing counts the acknowledged keys that the primary lacks. The writers must have stopped.
func (w *writers) missing(ctx context.Context) (int, error) {
	missing := 0
	for keys := range slices.Chunk(w.acknowledged, keysPerRead) {
		found, err := w.client.Exists(ctx, keys...).Result()
		if err != nil {
			return 0, err
		}
		missing += len(keys) - int(found)
	}
	return missing, nil
}
