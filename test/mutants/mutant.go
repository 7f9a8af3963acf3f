package main

import (
	"fmt"
	"os"
	"path"
	"path/filepath"
	"strings"
)

// mutant is the code with one clause turned off.
type mutant struct {
	// rule is a number in docs/guarantees.md, or a word for a rule of the elections, the leases or the quorum.
	rule, name string
	file       string
	edits      []edit
	// seeds have caught it before. Any change to the code may shift them.
	seeds []int
}

// edit replaces text that occurs exactly once in the file.
type edit struct{ from, to string }

// noInvariants lets the code run on past a broken invariant.
var noInvariants = mutant{file: "internal/invariant/invariant.go", edits: []edit{never("!holds")}}

// never and always fix the value of an expression, whose variables stay in use.
func never(expr string) edit  { return edit{expr, "(false && (" + expr + "))"} }
func always(expr string) edit { return edit{expr, "(true || (" + expr + "))"} }

func (m mutant) String() string { return m.rule + "/" + m.name }

// source returns the text of the mutated file.
func (m mutant) source(root string) (string, error) {
	data, err := os.ReadFile(filepath.Join(root, m.file))
	if err != nil {
		return "", err
	}
	text := string(data)
	for _, e := range m.edits {
		if count := strings.Count(text, e.from); count != 1 {
			return "", fmt.Errorf("%s has %q %d times, and not once: bring test/mutants/list.go up to date", m.file, e.from, count)
		}
		text = strings.Replace(text, e.from, e.to, 1)
	}
	return text, nil
}

// packages lists those whose tests may catch the mutant.
func (m mutant) packages() []string {
	own := path.Dir(m.file)
	if own == "internal/protocol" {
		return []string{"failover", "internal/supervision", own} // it has no transcripts
	}
	return []string{own}
}
