package main

import (
	"strconv"
	"time"

	"github.com/picket-ha/picket/internal/fleettest"
)

const unitNs, unitBytes = " ns", " B"

var growthSection = section{
	name:   "growth",
	title:  "Growth: cost per unit at ten times the size",
	growth: true,
	measurements: []measurement{
		{atScale: groupsAtScale, rows: []row{
			{"1,000 and 100 groups: an idle sentinel's CPU per group", " µs/s"},
			{"its resident memory per group", " kB"},
			{"overhead per group when all primaries die at once", unitMs},
			{"a sentinel's time writing its state file meanwhile, per group", " µs"},
			{"that time as a share of the overhead", "%"},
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

func groupsAtScale(t fleettest.T, scale int) []float64 {
	needProcfs(t)
	// At the usual rates, three sentinels and their 2,000 nodes would need more than two cores.
	groups := groupCount * scale
	f := redisGroups(t, fleettest.Picket, groups, 5*time.Second, "hz 1")
	f.period = 10 * time.Second
	var scrapes []func() fleettest.Metrics
	for _, s := range f.sentinels {
		scrapes = append(scrapes, s.ServeMetrics())
	}
	savingSeconds := func() (mean float64) {
		for _, scrape := range scrapes {
			mean += scrape().Of(t, "picket_state_save_duration_seconds_sum") / float64(len(scrapes))
		}
		return mean
	}
	f.start()

	cpu, resident := f.idle()
	savedBefore := savingSeconds()
	overhead := f.overhead()
	saving, n := savingSeconds()-savedBefore, float64(groups)
	return []float64{cpu * 1e6 / n, resident * 1e3 / n, ms(overhead) / n, saving * 1e6 / n, 100 * saving / overhead.Seconds()}
}
