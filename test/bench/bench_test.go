package main

import (
	"slices"
	"testing"

	"github.com/picket-ha/picket/internal/fleettest"
)

func TestTableHoldsMediansRatiosAndGaps(t *testing.T) {
	var order []fleettest.Kind
	figures := []float64{30, 1000, 10, 1400, 20, 1200}
	cleaned := false
	results := section{measurements: []measurement{
		{rows: []row{{"both", unitMs}}, take: func(_ fleettest.T, kind fleettest.Kind) []float64 {
			order = append(order, kind)
			return figures[len(order)-1:]
		}},
		{rows: []row{{"alone", ""}}, picketOnly: true, take: func(fleettest.T, fleettest.Kind) []float64 { return []float64{0} }},
		{rows: []row{{"missing", ""}}, take: func(t fleettest.T, _ fleettest.Kind) []float64 {
			t.Skipf("needs something")
			return nil
		}},
		{rows: []row{{"broken", ""}}, take: func(t fleettest.T, _ fleettest.Kind) []float64 {
			t.Cleanup(func() { cleaned = true })
			t.Fatalf("it broke")
			return nil
		}},
	}}.run(3)

	want := `| | Picket | Redis | Picket / Redis |
|---|--:|--:|--:|
| both | 20 ms | 1,200 ms | 0.017 |
| alone | 0 | – | – |
| missing | skipped | – | – |
| broken | failed | – | – |
`
	if got := table(section{}.columns(), results); got != want {
		t.Errorf("got\n%swant\n%s", got, want)
	}
	if !slices.Equal(order, slices.Repeat([]fleettest.Kind{fleettest.Picket, fleettest.Redis}, 3)) {
		t.Errorf("the sides ran in the order %v", order)
	}
	if !cleaned {
		t.Error("a failed trial was not cleaned up")
	}
}

func TestTurnsShareAChangeOfSpeed(t *testing.T) {
	bursts := 0
	s := section{measurements: []measurement{{rows: []row{{"rate", ""}}, inTurns: func(_ fleettest.T, kind fleettest.Kind) func(int) float64 {
		rate := map[fleettest.Kind]float64{fleettest.Picket: 1400, fleettest.Redis: 700}[kind]
		return func(int) float64 {
			if bursts++; bursts > 6 { // the machine slows down for the last two turns
				return rate / 2
			}
			return rate
		}
	}}}}
	want := "| | Picket | Redis | Picket / Redis |\n|---|--:|--:|--:|\n| rate | 1,000 | 500 | 2.00 |\n"
	if got := table(s.columns(), s.run(1)); got != want {
		t.Errorf("got\n%swant\n%s", got, want)
	}
}

func TestGrowthComparesTwoScales(t *testing.T) {
	s := section{growth: true, measurements: []measurement{
		{rows: []row{{"cost", unitMs}}, atScale: func(_ fleettest.T, scale int) []float64 { return []float64{2.5 * float64(scale)} }},
	}}
	want := "| | large | small | large / small |\n|---|--:|--:|--:|\n| cost | 25 ms | 2.5 ms | 10.00 |\n"
	if got := table(s.columns(), s.run(1)); got != want {
		t.Errorf("got\n%swant\n%s", got, want)
	}
}

func TestLoadWritesNumberedKeys(t *testing.T) {
	fleettest.Need(t, "redis-server")
	node := startNode(t, fleettest.Redis)
	fill(t, node, 2500)
	if size, last := node.Must("DBSIZE").Int(), node.Must("STRLEN", "key:000000002499").Int(); size != 2500 || last != valueBytes {
		t.Errorf("there are %d keys, and the last holds %d bytes", size, last)
	}
}
