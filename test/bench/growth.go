package main

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"strconv"
	"sync"
	"time"

	"github.com/picket-ha/picket/internal/fleettest"
	"github.com/picket-ha/picket/replstream"
)

const unitNs, unitBytes = " ns", " B"

var growthSection = section{
	name:   "growth",
	title:  "Growth: cost per unit at ten times the size",
	growth: true,
	measurements: []measurement{
		{atScale: embeddedGroups, rows: []row{
			{"1,000 and 100 groups: an idle sentinel's CPU per group", " µs/s"},
			{"its resident memory per group", " kB"},
			{"overhead per group when all primaries die at once", unitMs},
			{"a sentinel's CPU time for that, beyond idling, per group", " µs"},
			{"the share of the overhead in which it was writing its state file", "%"},
		}},
		{atScale: manyKeys, rows: []row{
			{"20 and 2 million keys: time to write one", unitNs},
			{"time to read one at random", unitNs},
			{"resident memory per key", unitBytes},
		}},
		collection("list", "RPUSH", "big", numeral),
		collection("set", "SADD", "big", "member:"+numeral),
		collection("hash", "HSET", "big", "field:"+numeral, numeral),
		collection("sorted set", "ZADD", "big", numeral, "member:"+numeral),
	},
}

func manyKeys(t fleettest.T, scale int) []float64 {
	keys, node := largeKeys*scale, startNode(t, fleettest.Picket)
	empty := residentMB(t, node)
	took := fill(t, node, keys)
	grown := residentMB(t, node) - empty
	reads := redisBenchmark(t, node, "-t", "get", "-r", strconv.Itoa(keys), "-n", strconv.Itoa(pipelinedRequests), "-P", "32")
	return []float64{float64(took) / float64(keys), 1e9 / reads.of(t, "GET"), grown * 1e6 / float64(keys)}
}

func collection(name string, add ...string) measurement {
	return measurement{
		rows: []row{{"a " + name + " of a million and of 100,000: time to add a member", unitNs}, {"resident memory per member", unitBytes}},
		atScale: func(t fleettest.T, scale int) []float64 {
			members, node := 100_000*scale, startNode(t, fleettest.Picket)
			empty := residentMB(t, node)
			took := load(t, node, members, add...)
			return []float64{float64(took) / float64(members), (residentMB(t, node) - empty) * 1e6 / float64(members)}
		},
	}
}

func embeddedGroups(t fleettest.T, scale int) []float64 {
	needProcfs(t)
	lab, groups := fleettest.NewLab(t), groupCount*scale
	var primaries []*replstream.Node
	var pairs []pair
	for range groups {
		primary := embed(t)
		replica := embed(t, fmt.Sprint("replicaof 127.0.0.1 ", primary.Addr().(*net.TCPAddr).Port))
		primaries, pairs = append(primaries, primary), append(pairs, pair{primary.Addr().String(), replica.Addr().String()})
	}
	// At the usual rates, three sentinels and their 2,000 nodes would need more than two cores.
	f := newManyGroups(lab, fleettest.Picket, pairs, 5*time.Second)
	f.period = 10 * time.Second
	var scrapes []func() fleettest.Metrics
	for _, s := range f.sentinels {
		scrapes = append(scrapes, s.ServeMetrics())
		t.Cleanup(s.Kill) // before the nodes, or it would fail them over
	}
	savingSeconds := func() (mean float64) {
		for _, scrape := range scrapes {
			mean += scrape().Of(t, "picket_state_save_duration_seconds_sum") / float64(len(scrapes))
		}
		return mean
	}
	f.start()

	cpu, resident := f.idle()
	savedBefore, cpuBefore, start := savingSeconds(), cpuTime(t, f.sentinels...), time.Now()
	overhead := f.overhead(func() {
		var aborting sync.WaitGroup
		for _, primary := range primaries {
			aborting.Go(primary.Abort)
		}
		aborting.Wait()
	})
	work := (cpuTime(t, f.sentinels...)-cpuBefore).Seconds()/float64(len(f.sentinels)) - cpu*time.Since(start).Seconds()
	saving, n := savingSeconds()-savedBefore, float64(groups)
	return []float64{cpu * 1e6 / n, resident * 1e3 / n, ms(overhead) / n, work * 1e6 / n, 100 * saving / overhead.Seconds()}
}

// embed runs a node in this process until the trial ends.
func embed(t fleettest.T, directives ...string) *replstream.Node {
	node, err := replstream.New(replstream.Config{
		Directives: append(directives, "bind 127.0.0.1", "port 0", `save ""`, "dir "+strconv.Quote(t.TempDir())),
		Logger:     slog.New(slog.DiscardHandler),
	})
	fleettest.Check(t, err)
	ended := make(chan error, 1)
	go func() { ended <- node.Run(context.Background()) }()
	t.Cleanup(func() {
		node.Abort()
		fleettest.Check(t, <-ended)
	})
	return node
}
