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

	"github.com/picket-ha/picket/internal/inproc"
)

const (
	name      = "demo" // of the group, or of the cluster
	downAfter = 500 * time.Millisecond
	// writesPerPhase are acknowledged before the fault, and again after the failover.
	writesPerPhase = 2000
)

// Options say which demo to play.
type Options struct {
	// Once ends it after the failover.
	Once bool
	// Shards is the size of a cluster, or 0 for a single group.
	Shards int
	// RandomPorts leaves the well-known ports alone, as Once does.
	RandomPorts bool
}

// Run plays the demo to out. With Once it returns after the failover; otherwise it keeps
// the fleet running until ctx ends. The error is nil only if the failover worked and
// every acknowledged write was found, or if ctx ended a demo that was to keep running.
func Run(ctx context.Context, out io.Writer, o Options) error {
	dir, err := os.MkdirTemp("", "picket-demo-")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(dir) }()
	f := &fleet{dir: dir, shards: o.Shards, ports: ports{random: o.RandomPorts || o.Once}, password: rand.Text()}
	defer f.stop()

	err = play(ctx, f, out)
	if err == nil && !o.Once {
		err = linger(ctx, f, out)
	}
	switch {
	case ctx.Err() == nil:
		return err
	case o.Once:
		return errors.New("interrupted")
	}
	return nil
}

func play(ctx context.Context, f *fleet, out io.Writer) error {
	if err := f.start(ctx); err != nil {
		return err
	}
	for i, t := range f.teams {
		if f.sharded() {
			fmt.Fprintf(out, "Shard %d:    %s, with the slots %s\n", i+1, t.group, f.slotsOf(i))
			fmt.Fprintf(out, "            %s\n", describe(t.nodes))
		} else {
			fmt.Fprintf(out, "Nodes:      %s\n", describe(t.nodes))
		}
	}
	fmt.Fprintf(out, "Sentinels:  %s\n", describe(f.sentinels))
	fmt.Fprintf(out, "Proxy:      %s\n", f.proxy.addr())
	fmt.Fprintf(out, "Settings:   quorum 2, down-after %d ms, leases, durability quorum\n\n", downAfter.Milliseconds())
	if err := inproc.Await(ctx, "the fleet to assemble", f.assembled); err != nil {
		return err
	}

	story := newTimeline(out, f)
	stopFollowing, err := story.follow(ctx)
	if err != nil {
		return err
	}
	defer stopFollowing()
	client, kind := f.newClient()
	defer client.Close()
	load := startWriters(ctx, client, f.inFirstGroup)
	defer load.stop()
	if err := load.awaitMore(ctx, writesPerPhase); err != nil {
		return err
	}

	victim, err := f.primary(ctx, f.teams[0])
	if err != nil {
		return err
	}
	fmt.Fprintf(out, "%d writers are at work through go-redis's %s client.\n\n", writerCount, kind)
	whose := ""
	if f.sharded() {
		whose = " of shard 1"
	}
	story.begin("the primary%s, %s, is killed after %d acknowledged writes", whose, victim.name, load.count())
	victim.kill()
	victim.stop()
	var resumed resumption
	select {
	case resumed = <-load.nextWrite():
	case <-time.After(inproc.Patience):
		return fmt.Errorf("no write succeeded within %v of the primary's death", inproc.Patience)
	case <-ctx.Done():
		return ctx.Err()
	}
	story.tell(resumed.at, "writes succeed again")
	if err := load.awaitMore(ctx, writesPerPhase); err != nil {
		return err
	}
	load.stop()
	if err := inproc.Await(ctx, "the sentinels to announce the new primary", story.heardSwitch); err != nil {
		return err
	}
	stopFollowing()

	lost, err := load.missing(ctx)
	if err != nil {
		return fmt.Errorf("reading the writes back: %w", err)
	}
	fmt.Fprintf(out, "\nWrites paused for %d ms, of which %d ms is down-after.\n", story.since(resumed.at).Milliseconds(), downAfter.Milliseconds())
	if f.shards > 1 {
		fmt.Fprintf(out, "That was shard 1 alone: the others took %d writes meanwhile.\n", resumed.elsewhere)
	}
	fmt.Fprintf(out, "Acknowledged writes: %d. Lost: %d.\n", load.count(), lost)
	if lost > 0 {
		return fmt.Errorf("%d acknowledged writes were lost", lost)
	}
	return nil
}
