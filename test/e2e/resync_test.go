package e2e

import (
	"context"
	"errors"
	"regexp"
	"testing"
	"time"

	ft "github.com/picket-ha/picket/internal/fleettest"
)

// repeat calls step at the interval until the test ends or stop is called.
func repeat(t *testing.T, interval time.Duration, step func()) (stop func()) {
	ctx, cancel := context.WithCancel(t.Context())
	done := make(chan struct{})
	go func() {
		defer close(done)
		for tick := time.Tick(interval); ctx.Err() == nil; <-tick {
			step()
		}
	}()
	stop = func() { cancel(); <-done }
	t.Cleanup(stop)
	return stop
}

// firstLogged is when a process first logged a message, however late the test hears of it.
func firstLogged(t *testing.T, p *ft.Process, message string) (at time.Time) {
	t.Helper()
	line := regexp.MustCompile(`time=(\S+) level=\w+ msg="` + regexp.QuoteMeta(message))
	ft.Eventually(t, p.String()+" logs "+message, func() (err error) {
		found := line.FindStringSubmatch(p.Log())
		if found == nil {
			return errors.New("it has not")
		}
		at, err = time.Parse(time.RFC3339, found[1])
		return err
	})
	return at
}

func TestResyncLoopIsReported(t *testing.T) { // S9
	on(t, bothKinds, func(t *testing.T, o ft.Options) {
		o.Isolated, o.DownAfter = true, 5*time.Second
		o.NodeConfig = []string{"client-output-buffer-limit replica 1mb 0 0"}
		f := ft.Start(t, o)
		value, writer := noise(50_000), f.ClientOf(f.A)
		keys, written := ft.Keys("large", 20), 0
		stopWrites := repeat(t, 10*time.Millisecond, func() { // 5 MB/s
			written++
			_, _ = writer.Do("SET", keys[written%len(keys)], value) // only the load matters
		})

		d := f.AddNode()
		slowLink := ft.NewProxy(f.A, ft.Link{BytesPerSecond: 1_000_000})
		d.Host.Divert(f.A, slowLink)
		d.Configure("replica-announce-ip " + d.Host.IP).Start()
		f.Sentinels[0].AwaitEvent("+problem", "resync-loop")
		if attempts := slowLink.AcceptedBefore(firstLogged(t, f.Sentinels[0], "+problem resync-loop")); attempts > 4 {
			t.Errorf("D began %d syncs before the loop was reported, want it by the third failure", attempts)
		}
		reported(f, "resync-loop", naming(d), "client-output-buffer-limit")

		stopWrites()
		writer.Close()
		d.AwaitLevel(f.A)
	})
}

func TestOneLargeValueStartsNoResyncLoop(t *testing.T) { // S10
	t.Parallel()
	f := ft.Start(t, ft.Options{NodeConfig: []string{"repl-backlog-size 1mb", "client-output-buffer-limit replica 2mb 0 0"}})
	syncs, value := syncsServed(f.A), noise(3<<20)
	f.A.Must("SET", "large", value)

	f.AwaitReplication(f.A)
	for _, replica := range f.Nodes[1:] {
		equal(t, replica.Name+" holds the value", replica.Must("GET", "large").Text == value, true)
	}
	if reconnects := syncsServed(f.A) - syncs; reconnects > 2 {
		t.Errorf("the two replicas reconnected %d times", reconnects)
	}
}
