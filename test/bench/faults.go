package main

import (
	"github.com/picket-ha/picket/internal/fleettest"
	"github.com/picket-ha/picket/internal/fleettest/drill"
)

// A reading takes one row's figure from a drill's outcome.
type reading struct {
	row
	of func(drill.Outcome) float64
}

var (
	lostWrites = reading{row{"acknowledged writes lost", ""}, func(o drill.Outcome) float64 { return float64(o.Lost) }}
	lostKeys   = reading{row{"keys lost of 1,000", ""}, lostWrites.of}
	fullSyncs  = reading{row{"full syncs", ""}, func(o drill.Outcome) float64 { return float64(o.FullSyncs) }}
	overlap    = reading{row{"two primaries take writes for", unitMs}, func(o drill.Outcome) float64 { return ms(o.Overlap) }}
)

func delay(name string) reading {
	return reading{row{name, unitMs}, func(o drill.Outcome) float64 { return ms(o.Delay) }}
}

var faultSection = section{
	name:        "faults",
	title:       "Faults that cost data",
	redisAtOnce: true,
	measurements: []measurement{
		onRedisNodes("`SENTINEL FAILOVER` under four writers", drill.Switchover, lostWrites, fullSyncs, delay("longest stall")),
		onRedisNodes("the preferred replica lags and the primary dies", drill.LaggingFavourite, lostWrites),
		onRedisNodes("the primary restarts empty", drill.EmptyRestart, lostKeys),
		onRedisNodes("the preferred replica holds unrelated data", drill.StrayFavourite, lostKeys),
		onRedisNodes("the old primary returns", drill.OldPrimaryReturns, delay("demoted after")),
		onRedisNodes("the primary is made a replica of its replica", drill.Cycle, delay("no primary for")),
		onRedisNodes("the primary and a client are cut off", drill.Partition, overlap, delay("demoted after healing"), lostWrites),
		onPicketNodes("the same on leased Picket nodes", fleettest.Options{Leased: true}, drill.Partition, overlap, lostWrites),
		onPicketNodes("the same under quorum durability", durable, drill.Partition, overlap, lostWrites),
	},
}

func onRedisNodes(fault string, run drill.Drill, readings ...reading) measurement {
	return drilled(fault, overRedisNodes, run, readings)
}

func onPicketNodes(fault string, o fleettest.Options, run drill.Drill, readings ...reading) measurement {
	m := drilled(fault, func(fleettest.Kind) fleettest.Options { return o }, run, readings)
	m.picketOnly = true
	return m
}

func drilled(fault string, options func(fleettest.Kind) fleettest.Options, run drill.Drill, readings []reading) measurement {
	m := measurement{take: func(t fleettest.T, kind fleettest.Kind) (figures []float64) {
		outcome := run(t, options(kind))
		for _, r := range readings {
			figures = append(figures, r.of(outcome))
		}
		return figures
	}}
	for _, r := range readings {
		m.rows = append(m.rows, row{fault + ": " + r.name, r.unit})
	}
	return m
}
