package fleettest

import (
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// writePause keeps writers from taking the CPU that the fleet needs.
const writePause = 2 * time.Millisecond

var writesSent atomic.Int64

// Writers run INCR, each time on a new key, and remember which writes were
// acknowledged. Those keys must hold 1 afterwards: [Process.Lost] counts the rest.
type Writers struct {
	t       T
	stopped atomic.Bool
	running sync.WaitGroup

	mu      sync.Mutex
	keys    []string
	acks    []time.Time
	lastErr error
}

// StartWriters starts n writers that follow the sentinels, and waits for their first writes.
func (f *Fleet) StartWriters(n int) *Writers {
	f.T.Helper()
	clients := make([]*Client, n)
	for i := range clients {
		clients[i] = f.NewClient()
	}
	w := Write(f.T, clients...)
	w.AwaitProgress()
	return w
}

// Write starts a writer on each client.
func Write(t T, clients ...*Client) *Writers {
	w := &Writers{t: t}
	for _, client := range clients {
		w.running.Go(func() { w.write(client) })
	}
	t.Cleanup(w.Stop)
	return w
}

func (w *Writers) write(client *Client) {
	defer client.Close()
	for ; !w.stopped.Load(); time.Sleep(writePause) {
		key := fmt.Sprint("write:", writesSent.Add(1))
		_, err := client.Do("INCR", key)
		w.mu.Lock()
		if err == nil {
			w.keys, w.acks = append(w.keys, key), append(w.acks, time.Now())
		} else {
			w.lastErr = err
		}
		w.mu.Unlock()
	}
}

// Stop waits for the writes under way, and sends no more.
func (w *Writers) Stop() {
	w.stopped.Store(true)
	w.running.Wait()
}

// AwaitProgress waits until more writes have been acknowledged than can have been under way.
func (w *Writers) AwaitProgress() {
	w.t.Helper()
	target := len(w.Acknowledged()) + 50
	Eventually(w.t, "writes are acknowledged", func() error {
		w.mu.Lock()
		defer w.mu.Unlock()
		if len(w.keys) < target {
			return fmt.Errorf("%d to go; the last error: %w", target-len(w.keys), w.lastErr)
		}
		return nil
	})
}

// Acknowledged returns the key of each acknowledged write.
func (w *Writers) Acknowledged() []string {
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.Clip(w.keys)
}

// Times returns when each acknowledgement arrived, in order.
func (w *Writers) Times() []time.Time {
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.Clip(w.acks)
}

// LongestStall returns the longest time between two acknowledgements.
func (w *Writers) LongestStall() (longest time.Duration) {
	acks := w.Times()
	for i := 1; i < len(acks); i++ {
		longest = max(longest, acks[i].Sub(acks[i-1]))
	}
	return longest
}
