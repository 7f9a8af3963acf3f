package compat

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
)

// names is a set of things that users rely on, each spelled out for a failure's message.
type names map[string]bool

func (n names) add(format string, args ...any) { n[fmt.Sprintf(format, args...)] = true }

func (n names) sorted() []string { return slices.Sorted(maps.Keys(n)) }

// keptIn returns an error that lists the released names which the others lack.
func (n names) keptIn(current names) error {
	if len(n) == 0 {
		return fmt.Errorf("found no names in the release %s, so there is nothing to compare", release)
	}
	gone := slices.DeleteFunc(n.sorted(), func(name string) bool { return current[name] })
	if len(gone) > 0 {
		return fmt.Errorf("the release %s has these, and they must stay:\n\t%s", release, strings.Join(gone, "\n\t"))
	}
	return nil
}

// tableRows returns the cells of each row of a reference page that starts with code.
func tableRows(t *testing.T, dir tree, page string) (rows [][]string) {
	t.Helper()
	for line := range strings.Lines(dir.readEnding(t, "reference/"+page)) {
		if row, ok := strings.CutPrefix(line, "| `"); ok {
			cells := strings.Split(row, " | ")
			cells[0], cells[1] = strings.Trim(cells[0], "`"), strings.Trim(cells[1], "`")
			rows = append(rows, cells)
		}
	}
	return rows
}
