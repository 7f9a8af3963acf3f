// Package demo runs a whole fleet in one process, fails it over under load, and tells
// what happens.
package demo

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/redis/go-redis/v9"
)

const (
	group     = "demo"
	downAfter = 500 * time.Millisecond
	// patience bounds each step. It is only ever reached on a machine in trouble.
	patience = time.Minute
	// writesPerPhase are acknowledged before the fault, and again after the failover.
	writesPerPhase = 2000
)

// Run plays the demo to out. With once it returns after the failover; otherwise it keeps
// the fleet running until ctx ends. The error is nil only if the failover worked and
// every acknowledged write was found, or if ctx ended a demo that was to keep running.
func Run(ctx context.Context, out io.Writer, once bool) error {
	dir, err := os.MkdirTemp("", "picket-demo-")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(dir) }()
	f := &fleet{dir: dir, password: rand.Text()}
	defer f.stop()

	err = play(ctx, f, out)
	if err == nil && !once {
		err = linger(ctx, f, out)
	}
	switch {
	case ctx.Err() == nil:
		return err
	case once:
		return errors.New("interrupted")
	}
	return nil
}

func play(ctx context.Context, f *fleet, out io.Writer) error {
	if err := f.start(); err != nil {
		return err
	}
	fmt.Fprintf(out, "Nodes:      %s\nSentinels:  %s\n", describe(f.nodes), describe(f.sentinels))
	fmt.Fprintf(out, "Settings:   quorum 2, down-after %d ms, leases, durability quorum\n\n", downAfter.Milliseconds())
	if err := await(ctx, "the fleet to assemble", f.assembled); err != nil {
		return err
	}

	story := newTimeline(out, f)
	stopFollowing, err := story.follow(ctx)
	if err != nil {
		return err
	}
	defer stopFollowing()
	client := redis.NewFailoverClient(&redis.FailoverOptions{
		MasterName: group, SentinelAddrs: addrs(f.sentinels),
		MaxRetries: -1, DialerRetries: 1, // the writers retry, and count what was acknowledged
		// After as many failed dials as this, go-redis stops dialling for a second.
		PoolSize: 2000,
	})
	defer client.Close()
	load := startWriters(ctx, client)
	defer load.stop()
	if err := load.awaitMore(ctx, writesPerPhase); err != nil {
		return err
	}

	victim, err := f.primary(ctx)
	if err != nil {
		return err
	}
	fmt.Fprintf(out, "%d writers are at work through go-redis's failover client.\n\n", writerCount)
	story.begin("the primary, %s, is killed after %d acknowledged writes", victim.name, load.count())
	victim.kill()
	victim.stop()
	var resumed time.Time
	select {
	case resumed = <-load.nextWrite():
	case <-time.After(patience):
		return fmt.Errorf("no write succeeded within %v of the primary's death", patience)
	case <-ctx.Done():
		return ctx.Err()
	}
	story.tell(resumed, "writes succeed again")
	if err := load.awaitMore(ctx, writesPerPhase); err != nil {
		return err
	}
	load.stop()
	if err := await(ctx, "the sentinels to announce the new primary", story.heardSwitch); err != nil {
		return err
	}
	stopFollowing()

	lost, err := load.missing(ctx)
	if err != nil {
		return fmt.Errorf("reading the writes back: %w", err)
	}
	fmt.Fprintf(out, "\nWrites paused for %d ms, of which %d ms is down-after.\n", story.since(resumed).Milliseconds(), downAfter.Milliseconds())
	fmt.Fprintf(out, "Acknowledged writes: %d. Lost: %d.\n", load.count(), lost)
	if lost > 0 {
		return fmt.Errorf("%d acknowledged writes were lost", lost)
	}
	return nil
}

// linger makes the fleet whole again, and leaves it to the user.
func linger(ctx context.Context, f *fleet, out io.Writer) error {
	for _, node := range f.nodes {
		if !node.stopped() {
			continue
		}
		if err := f.restart(node); err != nil {
			return err
		}
		if err := await(ctx, node.name+" to rejoin", f.assembled); err != nil {
			return err
		}
		fmt.Fprintf(out, "\nRestarted %s, empty and thinking that it is the primary. It is now a replica.\n", node.name)
	}
	primary, err := f.primary(ctx)
	if err != nil {
		return err
	}
	fmt.Fprintf(out, `
The fleet keeps running until Ctrl-C.

Dashboard:  http://%[4]s/
To switch over from there, sign in as %[5]s with the password %[6]s

In another terminal, try:

  redis-cli -p %[1]d sentinel get-master-addr-by-name %[3]s
  redis-cli -p %[2]d dbsize
  redis-cli -p %[1]d sentinel failover %[3]s    # a planned switchover
  redis-cli -p %[1]d psubscribe '*'            # the events, live
  curl http://%[4]s/metrics
`, f.sentinels[0].port, primary.port, group, loopback(f.httpPort), operator, f.password)
	<-ctx.Done()
	return nil
}

// await polls until check passes. If it never does, the error holds its last reason.
func await(ctx context.Context, what string, check func(context.Context) error) error {
	deadline := time.Now().Add(patience)
	for {
		err := check(ctx)
		switch {
		case err == nil:
			return nil
		case ctx.Err() != nil:
			return ctx.Err()
		case time.Now().After(deadline):
			return fmt.Errorf("gave up waiting for %s: %w", what, err)
		}
		time.Sleep(10 * time.Millisecond)
	}
}
