package main

import (
	"math/rand/v2"
	"slices"
	"strconv"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/picket-ha/picket/internal/fleettest"
)

const (
	throughputKeys    = 1_000_000
	pipelinedRequests = 640_000
	largeKeys         = 2_000_000
)

var nodeSection = section{
	name:  "node",
	title: "The node",
	measurements: []measurement{
		{inTurns: setAndGet, rows: []row{
			{"SET, no pipelining", unitPerSecond},
			{"GET, no pipelining", unitPerSecond},
			{"SET, `-P 32`", unitPerSecond},
			{"GET, `-P 32`", unitPerSecond},
		}},
		{take: setWithReplicas, rows: []row{{"SET, `-P 32`, two replicas", unitPerSecond}}},
		{take: largeDataset, rows: []row{
			{"resident memory, 2 million keys of 64 bytes", unitMB},
			{"full sync of those keys", unitMs},
			{"peak memory during a snapshot under writes", unitMB},
			{"worst latency during that snapshot", unitMs},
		}},
	},
}

func startNode(t fleettest.T, kind fleettest.Kind) *fleettest.Process {
	return fleettest.NewLab(t).NewNode(kind, "A").Start()
}

func randomKeys(t fleettest.T, node *fleettest.Process, tests string, requests, pipelined int) rates {
	return redisBenchmark(t, node, "-t", tests, "-r", strconv.Itoa(throughputKeys), "-d", strconv.Itoa(valueBytes),
		"-n", strconv.Itoa(requests), "-P", strconv.Itoa(pipelined))
}

func setAndGet(t fleettest.T, kind fleettest.Kind) func(int) float64 {
	node := startNode(t, kind)
	fill(t, node, throughputKeys)
	loads := []struct {
		test                string
		requests, pipelined int
	}{{"SET", 20_000, 1}, {"GET", 20_000, 1}, {"SET", 320_000, 32}, {"GET", 320_000, 32}}
	return func(row int) float64 {
		load := loads[row]
		return randomKeys(t, node, load.test, load.requests, load.pipelined).of(t, load.test)
	}
}

// setWithReplicas counts the time that the replicas need to catch up, or a primary could win by leaving them behind.
func setWithReplicas(t fleettest.T, kind fleettest.Kind) []float64 {
	f := fleettest.New(t, fleettest.Options{NodeKind: kind})
	f.StartNodes()
	rate := randomKeys(t, f.A, "set", pipelinedRequests, 32).of(t, "SET")
	end := time.Now()
	f.AwaitReplication(f.A)
	return []float64{pipelinedRequests / (pipelinedRequests/rate + time.Since(end).Seconds())}
}

func largeDataset(t fleettest.T, kind fleettest.Kind) []float64 {
	needProcfs(t)
	lab := fleettest.NewLab(t)
	node, replica := lab.NewNode(kind, "A").Start(), lab.NewNode(kind, "B").Start()
	fill(t, node, largeKeys)
	resident := residentMB(t, node)

	start := time.Now()
	replica.Must("REPLICAOF", node.Host.IP, node.Port)
	replica.AwaitLevel(node)
	synced := time.Since(start)
	if keys := replica.Must("DBSIZE").Int(); keys != largeKeys {
		t.Fatalf("the replica has %d keys of %d", keys, largeKeys)
	}
	replica.Kill()

	peak, worst := snapshotUnderWrites(t, node)
	return []float64{resident, ms(synced), peak, ms(worst)}
}

// snapshotUnderWrites paces its writers, so that both sides take the same writes a second.
func snapshotUnderWrites(t fleettest.T, node *fleettest.Process) (peakMB float64, worst time.Duration) {
	const writers, batchSize, period = 4, 50, 2 * time.Millisecond
	var saved atomic.Bool
	defer saved.Store(true)
	var running errgroup.Group
	slowest := make([]time.Duration, writers)
	for i := range writers {
		p := newPipeline(node, setCommand...)
		running.Go(func() error {
			for tick := time.Tick(period); !saved.Load(); <-tick {
				sent := time.Now()
				if err := p.send(batchSize, func() int { return rand.N(largeKeys) }); err != nil {
					return err
				}
				slowest[i] = max(slowest[i], time.Since(sent))
			}
			return nil
		})
	}

	node.Must("BGSAVE")
	processes := family(t, node)
	fleettest.Eventually(t, "the snapshot is written", func() error {
		peakMB = max(peakMB, proportionalMB(processes))
		return node.Info().Expect("rdb_bgsave_in_progress", 0)
	})
	saved.Store(true)
	fleettest.Check(t, running.Wait())
	fleettest.Check(t, node.Info().Expect("rdb_last_bgsave_status", "ok"))
	return peakMB, slices.Max(slowest)
}
