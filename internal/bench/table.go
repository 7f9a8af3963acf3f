package main

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"golang.org/x/text/language"
	"golang.org/x/text/message"

	"github.com/picket-ha/picket/internal/fleettest"
)

const noFigure = "–"

func table(results []*result) string {
	var out strings.Builder
	out.WriteString("| | Picket | Redis | Picket / Redis |\n|---|--:|--:|--:|\n")
	for _, r := range results {
		for i, row := range r.rows {
			picket, redis := r.median(fleettest.Picket, i), r.median(fleettest.Redis, i)
			cells := []string{row.name, figure(picket, row.unit), figure(redis, row.unit), ratio(picket, redis)}
			switch {
			case r.failed():
				cells = []string{row.name, "failed", noFigure, noFigure}
			case r.err != nil:
				cells = []string{row.name, "skipped", noFigure, noFigure}
			}
			fmt.Fprintf(&out, "| %s |\n", strings.Join(cells, " | "))
		}
	}
	return out.String()
}

// median returns NaN if the side has no runs.
func (r *result) median(kind fleettest.Kind, row int) float64 {
	var figures []float64
	for _, run := range r.runs[kind] {
		figures = append(figures, run[row])
	}
	if len(figures) == 0 {
		return math.NaN()
	}
	slices.Sort(figures)
	return (figures[(len(figures)-1)/2] + figures[len(figures)/2]) / 2
}

func figure(value float64, unit string) string {
	if math.IsNaN(value) {
		return noFigure
	}
	return message.NewPrinter(language.English).Sprintf("%.0f%s", value, unit)
}

func ratio(picket, redis float64) string {
	switch value := picket / redis; {
	case math.IsNaN(value) || math.IsInf(value, 0):
		return noFigure
	case value > 0 && value < 0.1:
		return fmt.Sprintf("%.3f", value)
	default:
		return fmt.Sprintf("%.2f", value)
	}
}
