package fleettest

import (
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

var writesSent atomic.Int64

// Writers run INCR, each time on a new key, and remember which writes were
// acknowledged. Those keys must hold 1 afterwards: [Process.Lost] counts the rest.
type Writers struct {
	t       T
	stopped atomic.Bool
	running sync.WaitGroup

	mu      sync.Mutex
	acks    []Ack
	lastErr error
}

// An Ack is an acknowledged write. It ran between the two times.
type Ack struct {
	Key            string
	Sent, Received time.Time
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
	for ; !w.stopped.Load(); time.Sleep(client.Pause) {
		key, sent := fmt.Sprint("write:", writesSent.Add(1)), time.Now()
		err := client.increment(key)
		w.mu.Lock()
		if err == nil {
			w.acks = append(w.acks, Ack{key, sent, time.Now()})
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
	target := len(w.Acks()) + 50
	Eventually(w.t, "writes are acknowledged", func() error {
		w.mu.Lock()
		defer w.mu.Unlock()
		if len(w.acks) < target {
			return fmt.Errorf("%d to go; the last error: %w", target-len(w.acks), w.lastErr)
		}
		return nil
	})
}

// Acknowledged returns the key of each acknowledged write.
func (w *Writers) Acknowledged() (keys []string) {
	for _, ack := range w.Acks() {
		keys = append(keys, ack.Key)
	}
	return keys
}

// Acks returns the acknowledgements in the order of their arrival.
func (w *Writers) Acks() []Ack {
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.Clip(w.acks)
}

// LongestStall returns the longest time between two acknowledgements.
func (w *Writers) LongestStall() (longest time.Duration) {
	acks := w.Acks()
	for i := 1; i < len(acks); i++ {
		longest = max(longest, acks[i].Received.Sub(acks[i-1].Received))
	}
	return longest
}
