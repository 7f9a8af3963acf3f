package e2e

import (
	"cmp"
	"fmt"
	"os"
	"runtime"
	"slices"
	"sync"
	"testing"
	"time"

	ft "github.com/picket-ha/picket/internal/fleettest"
)

// A gauge is flat if it rises by no more than its slack.
type gauge struct {
	metric string
	slack  float64
	// minReadings is how many a quarter needs for a verdict. A few readings of
	// memory can all fall just before a garbage collection.
	minReadings int
}

var soakGauges = []gauge{
	{"go_goroutines", 6, 1},
	{"process_open_fds", 4, 1},
	{"go_memstats_heap_alloc_bytes", 3e6, 10},
	{"process_resident_memory_bytes", 12e6, 10},
}

// TestSoak fails over again and again for $PICKET_SOAK_DURATION. Only C and s3
// are ever killed, so a leak has the whole run to show in the other processes.
func TestSoak(t *testing.T) {
	t.Parallel()
	if runtime.GOOS != "linux" {
		t.Skip("needs Linux for the process's metrics")
	}
	duration, err := time.ParseDuration(cmp.Or(os.Getenv("PICKET_SOAK_DURATION"), "5s"))
	ft.Check(t, err)
	o := allModes["quorum"]
	o.DownAfter, o.FailoverTimeout = chaosDownAfter, 5*time.Second
	f := ft.New(t, o)
	survivors := []*ft.Process{f.A, f.B, f.Sentinels[0], f.Sentinels[1]}
	scrape := map[*ft.Process]func() ft.Metrics{}
	for _, p := range survivors {
		scrape[p] = p.ServeMetrics()
	}
	f.Start()
	keepWriting(t, f.NewClient())

	samples := map[*ft.Process][]ft.Metrics{}
	const minRounds = 3
	rounds, failovers := 0, 0
	for start := time.Now(); rounds < minRounds || time.Since(start) < duration; rounds++ {
		failovers += soakRound(f, min(time.Second, duration/1000))
		for _, p := range survivors {
			samples[p] = append(samples[p], scrape[p]())
		}
		t.Logf("%v: %d failovers", time.Since(start).Round(time.Second), failovers)
	}

	// The first quarter is for warming up. The lowest reading of a quarter is
	// free of garbage and of connections that were about to close.
	quarter := max(1, rounds/4)
	for _, p := range survivors {
		for _, g := range soakGauges {
			early, late := g.lowest(t, samples[p][quarter:2*quarter]), g.lowest(t, samples[p][rounds-quarter:])
			t.Logf("%s: %s: %.0f in the second quarter, %.0f in the last", p, g.metric, early, late)
			if quarter >= g.minReadings && late > early+g.slack {
				t.Errorf("%s: %s rose by more than %.0f", p, g.metric, g.slack)
			}
		}
	}
}

func (g gauge) lowest(t *testing.T, samples []ft.Metrics) float64 {
	var values []float64
	for _, sample := range samples {
		values = append(values, sample.Of(t, g.metric))
	}
	return slices.Min(values)
}

// soakRound moves the primary by a freeze, a switchover and a kill, restarts a
// sentinel, and returns how often the primary moved.
func soakRound(f *ft.Fleet, rest time.Duration) (failovers int) {
	settle := func() *ft.Process {
		time.Sleep(rest)
		f.AwaitReady()
		return f.Converges()
	}
	failOver := func(primary *ft.Process, fault, repair func()) {
		fault()
		f.AwaitPrimary(ft.Except(f.Nodes, primary)...)
		repair()
		failovers++
	}

	primary := settle()
	failOver(primary, primary.Freeze, primary.Resume)
	if settle() != f.C {
		ft.Eventually(f.T, "C takes over", func() error {
			if primary, _ := f.Primary(); primary == f.C {
				return nil
			}
			_, err := f.Sentinels[0].Do(switchTo(f.C)...)
			return cmp.Or(err, fmt.Errorf("the switchover to %s is under way", f.C))
		})
		failovers++
		settle()
	}
	failOver(f.C, f.C.Kill, func() { f.C.Start() })
	f.Sentinels[2].Restart()
	settle()
	return failovers
}

// keepWriting overwrites the seed keys until the test ends, so that the data does not grow.
func keepWriting(t *testing.T, client *ft.Client) {
	var writer sync.WaitGroup
	written := 0
	writer.Go(func() {
		defer client.Close()
		for keys := ft.Seeded(); t.Context().Err() == nil; time.Sleep(20 * time.Millisecond) {
			if _, err := client.Do("SET", keys[written%len(keys)], written); err == nil {
				written++
			}
		}
	})
	t.Cleanup(func() {
		writer.Wait()
		t.Logf("%d writes acknowledged", written)
	})
}
