package sim

import (
	"flag"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"
)

var tableFlag = flag.Bool("table", false, "print the table of failover times for docs/performance.md")

// timing kills the primary once for each seed. A vote split if it took a second campaign.
func timing(t *testing.T, sentinels int, roundTrip time.Duration, seeds int) (median time.Duration, splits int) {
	var overheads []time.Duration
	for seed := range uint64(seeds) {
		r, err := Run(Config{Seed: seed, Sentinels: sentinels, RoundTrip: roundTrip, KillOnly: true})
		if err != nil || r.Overhead <= 0 {
			t.Fatalf("seed %d: overhead %s: %v", seed, r.Overhead, err)
		}
		overheads = append(overheads, r.Overhead)
		if r.Campaigns > 1 {
			splits++
		}
	}
	slices.Sort(overheads)
	return overheads[seeds/2], splits
}

// The clock here is the simulator's, so this is no timed test.
func TestAFailoverTakesAFewRoundTrips(t *testing.T) {
	const roundTrip = 50 * time.Millisecond
	if median, splits := timing(t, 5, roundTrip, 20); median > 10*roundTrip || splits > 4 {
		t.Errorf("the median overhead is %s, and %d of 20 votes split", median, splits)
	}
}

func TestTimingTable(t *testing.T) {
	if !*tableFlag {
		t.Skip("prints a table; run with -table")
	}
	const seeds = 100
	rows := []string{"| Sentinels | 1 ms | 10 ms | 50 ms | 150 ms |", "|---|---|---|---|---|"}
	for _, sentinels := range []int{3, 5, 9, 17} {
		row := fmt.Sprintf("| %d |", sentinels)
		for _, ms := range []int{1, 10, 50, 150} {
			median, splits := timing(t, sentinels, time.Duration(ms)*time.Millisecond, seeds)
			row += fmt.Sprintf(" %d ms, %d%% |", median.Milliseconds(), 100*splits/seeds)
		}
		rows = append(rows, row)
	}
	fmt.Println(strings.Join(rows, "\n"))
}
