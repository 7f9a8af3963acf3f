package main

import (
	"fmt"
	"os"

	"github.com/picket-ha/picket/internal/fleettest"
)

const turnsPerRun = 5

// addInTurns takes one run of both sides. A virtual machine's speed can jump by half
// and stay there for some seconds, so only turns shorter than that are comparable.
func (r *result) addInTurns() {
	if r.err != nil {
		return
	}
	var figures [2][]float64
	r.err = runTrial(func(t fleettest.T) {
		bursts := [...]func(int) float64{r.inTurns(t, kinds[subject]), r.inTurns(t, kinds[baseline])}
		for row := range r.rows {
			var secondsPerRequest [2]float64
			for range turnsPerRun {
				for side, burst := range bursts {
					secondsPerRequest[side] += 1 / burst(row) / turnsPerRun
				}
			}
			for side, seconds := range secondsPerRequest {
				figures[side] = append(figures[side], 1/seconds)
			}
		}
	})
	if r.err != nil {
		fmt.Fprintf(os.Stderr, "%s: %v\n", r.rows[0].name, r.err)
		return
	}
	fmt.Fprintf(os.Stderr, "%s: %.0f against %.0f\n", r.rows[0].name, figures[subject], figures[baseline])
	for side, run := range figures {
		r.runs[side] = append(r.runs[side], run)
	}
}
