package main

import (
	"go/parser"
	"go/token"
	"slices"
	"testing"
)

// This keeps the list in step with the code, without the cost of running it.
func TestEveryMutantStillApplies(t *testing.T) {
	for _, m := range append(mutants, noInvariants) {
		text, err := m.source("../..")
		if err == nil {
			_, err = parser.ParseFile(token.NewFileSet(), m.file, text, parser.SkipObjectResolution)
		}
		if err != nil {
			t.Errorf("%s: %v", m, err)
		}
	}
}

func TestEveryRuleHasAMutant(t *testing.T) {
	for _, rule := range numberedRules {
		if !slices.ContainsFunc(mutants, func(m mutant) bool { return m.rule == rule }) {
			t.Errorf("rule %s has no mutant", rule)
		}
	}
}

func TestTextThatDoesNotMatchOnceIsAnError(t *testing.T) {
	for _, from := range []string{"no file says this", "func "} {
		if _, err := (mutant{file: "mutant.go", edits: []edit{{from, ""}}}).source("."); err == nil {
			t.Errorf("%q was replaced", from)
		}
	}
}
