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
	if got := table(results); got != want {
		t.Errorf("got\n%swant\n%s", got, want)
	}
	if !slices.Equal(order, slices.Repeat([]fleettest.Kind{fleettest.Picket, fleettest.Redis}, 3)) {
		t.Errorf("the sides ran in the order %v", order)
	}
	if !cleaned {
		t.Error("a failed trial was not cleaned up")
	}
}
