// Package drill holds the faults that both the tests and the benchmarks run.
//
// A drill starts its own fleet, causes one fault, waits for the end of it and
// says what happened. It judges nothing, so it runs on Redis Sentinel too.
package drill

import (
	"slices"
	"time"

	"github.com/picket-ha/picket/internal/fleettest"
)

// A Drill runs one fault on a fleet with the given options.
type Drill func(fleettest.T, fleettest.Options) Outcome

// An Outcome is what a drill saw. Each drill says which of the figures it takes.
type Outcome struct {
	// Fleet is still running, and Primary is its primary at the end.
	Fleet   *fleettest.Fleet
	Primary *fleettest.Process
	// Lost counts those of the Acknowledged writes that are gone.
	Acknowledged, Lost int
	FullSyncs          int
	Delay              time.Duration
	// Overlap is how long two nodes both took writes.
	Overlap time.Duration
}

// aftermath is how long a drill lets a fault last once the fleet has dealt with it.
const aftermath = 2 * time.Second

func count(f *fleettest.Fleet, primary *fleettest.Process, acknowledged []string) Outcome {
	f.T.Helper()
	return Outcome{Fleet: f, Primary: primary, Acknowledged: len(acknowledged), Lost: primary.Lost(acknowledged)}
}

// Switchover sends SENTINEL FAILOVER under four writers. Delay is their longest stall.
func Switchover(t fleettest.T, o fleettest.Options) Outcome {
	t.Helper()
	return SwitchoverOf(fleettest.Start(t, o))
}

// SwitchoverOf is [Switchover] on a running fleet whose primary is A, with further arguments for the command.
func SwitchoverOf(f *fleettest.Fleet, args ...any) Outcome {
	f.T.Helper()
	syncs := f.FullSyncs()
	writers := f.StartWriters(4)
	f.Sentinels[0].Must(append([]any{"SENTINEL", "FAILOVER", fleettest.Group}, args...)...)
	primary := f.Converges(f.B, f.C)
	writers.AwaitProgress()
	writers.Stop()

	out := count(f, primary, writers.Acknowledged())
	out.FullSyncs, out.Delay = f.FullSyncsSince(syncs), writers.LongestStall()
	return out
}

func preferB(f *fleettest.Fleet) { f.B.Configure("replica-priority 10") }

// LaggingFavourite cuts the preferred replica B off from A, has WAIT 1 confirm
// 1,000 writes on C, and kills A.
func LaggingFavourite(t fleettest.T, o fleettest.Options) Outcome {
	t.Helper()
	o.Isolated, o.Prepare = true, preferB
	f := fleettest.Start(t, o)
	syncs := f.FullSyncs()
	f.B.Host.Cut(f.A.Host)

	keys, conn := fleettest.Keys("confirmed", 1000), f.A.Conn()
	for batch := range slices.Chunk(keys, 100) {
		fleettest.Check(t, conn.Batch(fleettest.SetAll(batch), []any{"WAIT", 1, 0}))
	}
	f.A.Kill()

	out := count(f, f.Converges(f.B, f.C), keys)
	out.FullSyncs = f.FullSyncsSince(syncs)
	return out
}

// EmptyRestart restarts A without its data, well within down-after. Lost is the
// most seed keys that B, C or the final primary was ever seen without.
//
// A node that is not leased waits five seconds before it serves a full sync,
// as Redis does by default: without that wait no sentinel can be sure to be first.
func EmptyRestart(t fleettest.T, o fleettest.Options) Outcome {
	t.Helper()
	o.DownAfter = 5 * time.Second
	f := fleettest.Start(t, o)
	f.A.Kill()
	if !o.Leased {
		f.A.Configure("repl-diskless-sync-delay 5").WriteConfig()
	}
	f.A.Start()

	var primary *fleettest.Process
	worst := 0
	fleettest.Eventually(t, "the fleet converges", func() (err error) {
		primary, err = f.Converged()
		for _, replica := range []*fleettest.Process{f.B, f.C} {
			lacking, _ := replica.Lacks(fleettest.Seeded()) // a node that refuses reads shows no loss
			worst = max(worst, lacking)
		}
		return err
	})
	out := count(f, primary, fleettest.Seeded())
	out.Lost = max(out.Lost, worst)
	return out
}

// StrayFavourite points the preferred replica B at an unrelated primary that is
// further along, and kills A before any sentinel can notice.
func StrayFavourite(t fleettest.T, o fleettest.Options) Outcome {
	t.Helper()
	o.Prepare = preferB
	f := fleettest.Start(t, o)
	stranger := f.NewNode(o.NodeKind, "X").Start()

	for _, s := range f.Sentinels {
		s.Freeze()
	}
	f.B.Must("REPLICAOF", stranger.Announced(), stranger.Port)
	f.B.AwaitLevel(stranger)
	stranger.Must(fleettest.SetAll(fleettest.Keys("unrelated", 5*fleettest.SeedKeys))...)
	f.B.AwaitLevel(stranger)
	f.A.Kill()
	for _, s := range f.Sentinels {
		s.Resume()
	}
	return count(f, f.AwaitPrimary(f.B, f.C), fleettest.Seeded())
}

// OldPrimaryReturns kills A and, after the failover, starts it with its old
// config. Delay is the time from its first answer until it is a replica.
func OldPrimaryReturns(t fleettest.T, o fleettest.Options) Outcome {
	t.Helper()
	f := fleettest.Start(t, o)
	f.A.Kill()
	primary := f.Converges(f.B, f.C)
	time.Sleep(aftermath)

	f.A.WriteConfig()
	f.A.Start()
	delay := untilDemoted(f, f.A)
	out := count(f, f.Converges(primary), fleettest.Seeded())
	out.Delay = delay
	return out
}

func untilDemoted(f *fleettest.Fleet, node *fleettest.Process) time.Duration {
	f.T.Helper()
	start := time.Now()
	node.AwaitInfo("role", "slave")
	return time.Since(start)
}

// Cycle makes A a replica of its replica B. Delay is the time without a primary.
func Cycle(t fleettest.T, o fleettest.Options) Outcome {
	t.Helper()
	f := fleettest.Start(t, o)
	delay := Outage(f, f.Sentinels, func() {
		// The node may close this connection with its role, so the reply says nothing.
		_, _ = f.A.Do("REPLICAOF", f.B.Announced(), f.B.Port)
	})
	out := count(f, f.Converges(), fleettest.Seeded())
	out.Delay = delay
	return out
}

// Partition cuts A and a writer off from everything else, and heals the cut
// some time after the failover. Delay is the time from then until A is a replica.
func Partition(t fleettest.T, o fleettest.Options) Outcome {
	t.Helper()
	o.Isolated = true
	f := fleettest.Start(t, o)
	stranded := fleettest.Write(t, f.ClientOf(f.A))
	stranded.AwaitProgress()

	f.A.Host.Cut(fleettest.Hosts(append([]*fleettest.Process{f.B, f.C}, f.Sentinels...)...)...)
	others := fleettest.Write(t, f.ClientOf(f.B), f.ClientOf(f.C))
	primary := f.AwaitPrimary(f.B, f.C)
	others.AwaitProgress()
	time.Sleep(aftermath)

	f.Heal()
	delay := untilDemoted(f, f.A)
	f.Converges(primary)
	stranded.Stop()
	others.Stop()

	out := count(f, primary, slices.Concat(stranded.Acknowledged(), others.Acknowledged()))
	onOld, onNew := stranded.Acks(), others.Acks()
	out.Delay, out.Overlap = delay, max(0, onOld[len(onOld)-1].Sent.Sub(onNew[0].Received))
	return out
}
