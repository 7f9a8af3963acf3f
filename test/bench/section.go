package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/picket-ha/picket/internal/fleettest"
)

// A section is one table.
type section struct {
	name, title  string
	measurements []measurement
	// redisAtOnce takes Redis's side of all runs of all measurements together. It suits
	// those in which Redis only waits for its timers, for tens of seconds.
	redisAtOnce bool
	// growth compares Picket at ten times a size with Picket at that size.
	growth bool
	// rival, if set, names the program that takes Redis's side.
	rival string
}

// A side is a column of figures. The ratio is subject / baseline.
type side int

const (
	subject side = iota
	baseline
)

func (s section) columns() [2]string {
	if s.growth {
		return [2]string{"large", "small"}
	}
	return [2]string{"Picket", cmp.Or(s.rival, "Redis")}
}

// A measurement is one experiment, which gives a figure for each of its rows.
type measurement struct {
	rows []row
	take func(fleettest.T, fleettest.Kind) []float64
	// picketOnly marks an experiment that Redis has no counterpart of.
	picketOnly bool
	// atScale stands for take in a section on growth. The scale is 10 or 1.
	atScale func(t fleettest.T, scale int) []float64
	// inTurns stands for take if both sides can be up at once. It sets one up, and
	// returns a function that measures the rate of a row for a fraction of a second.
	inTurns func(fleettest.T, fleettest.Kind) (burst func(row int) float64)
}

var kinds = [...]fleettest.Kind{subject: fleettest.Picket, baseline: fleettest.Redis}

func (m measurement) on(t fleettest.T, side side) []float64 {
	if m.atScale != nil {
		return m.atScale(t, [...]int{subject: 10, baseline: 1}[side])
	}
	return m.take(t, kinds[side])
}

type row struct{ name, unit string }

// A result holds each side's runs of a measurement.
type result struct {
	measurement
	mu   sync.Mutex
	runs [2][][]float64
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
		results = append(results, &result{measurement: m})
	}
	for range runs {
		for _, r := range results {
			if r.inTurns != nil {
				r.addInTurns()
				continue
			}
			s.add(r, subject)
			if !s.redisAtOnce {
				s.add(r, baseline)
			}
		}
	}
	if s.redisAtOnce {
		var running sync.WaitGroup
		for _, r := range slices.Repeat(results, runs) {
			running.Go(func() { s.add(r, baseline) })
		}
		running.Wait()
	}
	return results
}

func (s section) add(r *result, side side) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.err != nil || r.picketOnly && side == baseline {
		return
	}
	var figures []float64
	start := time.Now()
	r.mu.Unlock()
	err := runTrial(func(t fleettest.T) { figures = r.on(t, side) })
	r.mu.Lock()
	if err != nil {
		r.err = err
		fmt.Fprintf(os.Stderr, "%s, %s: %v\n", r.rows[0].name, s.columns()[side], r.err)
		return
	}
	fmt.Fprintf(os.Stderr, "%s, %s: %.1f in %.1f s\n", r.rows[0].name, s.columns()[side], figures, time.Since(start).Seconds())
	r.runs[side] = append(r.runs[side], figures)
}
