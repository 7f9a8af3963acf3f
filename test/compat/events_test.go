package compat

import (
	"go/ast"
	"testing"

	ft "github.com/picket-ha/picket/internal/fleettest"
)

// No command lists the events, and no one story causes them all, so this test reads the source.
func TestEventsStay(t *testing.T) {
	t.Parallel()
	var events []string
	for _, row := range tableRows(t, releasedTree(t), "events.md") {
		events = append(events, row[0])
	}
	released := spelledEvents(t, releasedTree(t), events)
	for _, event := range events {
		if !released["event "+event+", in the table"] || !released["event "+event+", in the sentinel's code"] {
			t.Errorf("this test cannot see where the release lists and publishes %s", event)
		}
	}
	ft.Check(t, released.keptIn(spelledEvents(t, checkout, events)))
}

// spelledEvents says which of the events are in the table Events, and which the rest of the sentinel spells out.
func spelledEvents(t *testing.T, dir tree, events []string) names {
	t.Helper()
	inTable, inCode := names{}, names{}
	for _, s := range dir.product(t, "./sentinel") {
		ast.PreorderStack(s.syntax, nil, func(node ast.Node, outer []ast.Node) bool {
			if text, ok := stringLiteral(node); ok && isInEventTable(outer) {
				inTable[text] = true
			} else if ok {
				inCode[text] = true
			}
			return true
		})
	}
	found := names{}
	for _, event := range events {
		if inTable[event] {
			found.add("event %s, in the table", event)
		}
		// A pair such as +sdown and -sdown may get its sign when it is published.
		unsigned := event[1:]
		isPair := inTable["+"+unsigned] && inTable["-"+unsigned]
		signedLater := isPair && inCode[unsigned] && !inCode["+"+unsigned] && !inCode["-"+unsigned]
		if inCode[event] || signedLater {
			found.add("event %s, in the sentinel's code", event)
		}
	}
	return found
}

func isInEventTable(outer []ast.Node) bool {
	for _, node := range outer {
		if spec, ok := node.(*ast.ValueSpec); ok && spec.Names[0].Name == "Events" {
			return true
		}
	}
	return false
}
