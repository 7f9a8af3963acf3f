package demo

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"
)

// timeline tells the sentinels' events in plain words, timed from the fault.
type timeline struct {
	out   io.Writer
	fleet *fleet

	mu       sync.Mutex
	start    time.Time // zero until the fault
	told     map[string]bool
	switched bool
}

func newTimeline(out io.Writer, f *fleet) *timeline {
	return &timeline{out: out, fleet: f, told: map[string]bool{}}
}

// follow subscribes to the events of every sentinel.
func (t *timeline) follow(ctx context.Context) (stop func(), err error) {
	var subscriptions []*redis.PubSub
	var readers sync.WaitGroup
	stop = sync.OnceFunc(func() {
		for _, s := range subscriptions {
			s.Close()
		}
		readers.Wait()
	})
	for _, sentinel := range t.fleet.sentinels {
		s := sentinel.client.PSubscribe(ctx, "*")
		subscriptions = append(subscriptions, s)
		if _, err := s.Receive(ctx); err != nil {
			stop()
			return nil, fmt.Errorf("subscribing to %s: %w", sentinel.name, err)
		}
		readers.Go(func() {
			for m := range s.Channel() {
				t.hear(sentinel.name, m.Channel, strings.Fields(m.Payload))
			}
		})
	}
	return stop, nil
}

func (t *timeline) hear(sentinel, event string, payload []string) {
	now := time.Now()
	// Most payloads begin "TYPE NAME IP PORT"; +switch-master ends with the new port.
	if len(payload) < 4 {
		return
	}
	node := t.fleet.nodeAt(payload[3])
	switch event {
	case "+sdown":
		if payload[0] == "master" {
			t.tell(now, "%s calls %s down", sentinel, node)
		}
	case "+odown":
		t.tell(now, "a quorum agrees that %s is down", node)
	case "+elected-leader":
		t.tell(now, "%s is elected to replace %s", sentinel, node)
	case "+selected-slave":
		t.tell(now, "the replicas are fenced and compared; %s is chosen", node)
	case "+promoted-slave":
		t.tell(now, "%s is promoted", node)
	case "+slave-reconf-done":
		t.tell(now, "%s follows the new primary", node)
	case "+switch-master":
		t.tell(now, "clients are told that %s is the primary", t.fleet.nodeAt(payload[len(payload)-1]))
		t.mu.Lock()
		t.switched = !t.start.IsZero()
		t.mu.Unlock()
	}
}

func (t *timeline) heardSwitch(context.Context) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	if !t.switched {
		return errors.New("none has published +switch-master")
	}
	return nil
}

// begin starts the clock with the fault.
func (t *timeline) begin(format string, args ...any) {
	now := time.Now()
	t.mu.Lock()
	t.start = now
	t.mu.Unlock()
	t.tell(now, format, args...)
}

func (t *timeline) since(at time.Time) time.Duration {
	t.mu.Lock()
	defer t.mu.Unlock()
	return at.Sub(t.start)
}

// tell prints a line, unless another sentinel's event has already led to the same one.
func (t *timeline) tell(at time.Time, format string, args ...any) {
	text := fmt.Sprintf(format, args...)
	t.mu.Lock()
	defer t.mu.Unlock()
	if !t.start.IsZero() && !t.told[text] {
		t.told[text] = true
		fmt.Fprintf(t.out, "%8.1f ms  %s\n", float64(at.Sub(t.start))/float64(time.Millisecond), text)
	}
}
