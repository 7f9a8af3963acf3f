package main

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"golang.org/x/text/language"
	"golang.org/x/text/message"
)

const noFigure = "–"

func table(columns [2]string, results []*result) string {
	var out strings.Builder
	fmt.Fprintf(&out, "| | %[1]s | %[2]s | %[1]s / %[2]s |\n|---|--:|--:|--:|\n", columns[subject], columns[baseline])
	for _, r := range results {
		for i, row := range r.rows {
			a, b := r.median(subject, i), r.median(baseline, i)
			cells := []string{row.name, figure(a, row.unit), figure(b, row.unit), ratio(a, b)}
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
func (r *result) median(side side, row int) float64 {
	var figures []float64
	for _, run := range r.runs[side] {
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
	format := "%.0f%s"
	if value < 10 && value != math.Trunc(value) {
		format = "%.1f%s"
	}
	return message.NewPrinter(language.English).Sprintf(format, value, unit)
}

func ratio(a, b float64) string {
	switch value := a / b; {
	case math.IsNaN(value) || math.IsInf(value, 0):
		return noFigure
	case value > 0 && value < 0.1:
		return fmt.Sprintf("%.3f", value)
	default:
		return fmt.Sprintf("%.2f", value)
	}
}
