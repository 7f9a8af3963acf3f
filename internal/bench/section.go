package main

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync"

	"github.com/picket-ha/picket/internal/fleettest"
)

// A section is one table.
type section struct {
	name, title  string
	measurements []measurement
	// redisAtOnce takes Redis's side of all measurements together. It suits
	// those in which Redis only waits for its timers, for tens of seconds.
	redisAtOnce bool
}

// A measurement is one experiment, which gives a figure for each of its rows.
type measurement struct {
	rows []row
	take func(fleettest.T, fleettest.Kind) []float64
	// picketOnly marks an experiment that Redis has no counterpart of.
	picketOnly bool
}

type row struct{ name, unit string }

// A result holds each side's runs of a measurement.
type result struct {
	measurement
	runs map[fleettest.Kind][][]float64
	err  error
}

func (r *result) failed() bool { return r.err != nil && !errors.Is(r.err, errSkipped) }

func (s section) filter(text string) section {
	s.measurements = slices.DeleteFunc(slices.Clone(s.measurements), func(m measurement) bool {
		return !slices.ContainsFunc(m.rows, func(r row) bool { return strings.Contains(r.name, text) })
	})
	return s
}

// run alternates the two sides, so that a change in the machine's load falls on both.
func (s section) run(runs int) []*result {
	var results []*result
	for _, m := range s.measurements {
		results = append(results, &result{measurement: m, runs: map[fleettest.Kind][][]float64{}})
	}
	for range runs {
		for _, r := range results {
			r.add(fleettest.Picket)
			if !s.redisAtOnce {
				r.add(fleettest.Redis)
			}
		}
		if s.redisAtOnce {
			var running sync.WaitGroup
			for _, r := range results {
				running.Go(func() { r.add(fleettest.Redis) })
			}
			running.Wait()
		}
	}
	return results
}

func (r *result) add(kind fleettest.Kind) {
	if r.err != nil || r.picketOnly && kind != fleettest.Picket {
		return
	}
	var figures []float64
	r.err = runTrial(func(t fleettest.T) { figures = r.take(t, kind) })
	if r.err != nil {
		fmt.Fprintf(os.Stderr, "%s, %s: %v\n", r.rows[0].name, kind, r.err)
		return
	}
	fmt.Fprintf(os.Stderr, "%s, %s: %.1f\n", r.rows[0].name, kind, figures)
	r.runs[kind] = append(r.runs[kind], figures)
}
