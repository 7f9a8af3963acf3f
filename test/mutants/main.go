// Command mutants tests the tests. It turns off one clause of a safety rule at a
// time, and fails unless the simulator or a transcript notices. Run it from the
// root of the repository, with `make mutants`. The source files are never changed.
package main

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"regexp"
	"slices"
)

func main() {
	only := flag.String("run", "", "try only the mutants whose `rule/name` matches this regular expression")
	first := flag.Int("first", 0, "the first seed to search, after those in the list")
	count := flag.Int("seeds", 2000, "how many seeds to search")
	searchAll := flag.Bool("search", false, "search seeds also for the mutants that only a test is known to catch")
	flag.Parse()
	if err := run(*only, *first, *count, *searchAll); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func run(only string, first, count int, searchAll bool) error {
	pattern, err := regexp.Compile(only)
	if err != nil {
		return fmt.Errorf("-run: %w", err)
	}
	chosen := slices.DeleteFunc(slices.Clone(mutants), func(m mutant) bool { return !pattern.MatchString(m.String()) })
	if len(chosen) == 0 {
		return fmt.Errorf("no mutant matches -run %q: see test/mutants/list.go", only)
	}
	original, err := build()
	if err != nil {
		return err
	}
	defer original.Close()

	var failures []error
	caught, seeded := map[evidence]int{}, map[string]bool{}
	for _, m := range chosen {
		seeds := slices.Clone(m.seeds)
		for i := range count {
			seeds = append(seeds, first+i)
		}
		var c catch
		var err error
		if len(m.seeds) == 0 && !searchAll {
			c, err = hunt(original, m, nil) // a search that finds nothing takes most of a minute
		}
		if err == nil && c.by < aTest {
			c, err = hunt(original, m, seeds)
		}
		if err == nil && c.by == nothing {
			err = errors.New("it survived: add a transcript, or a fault or a check to the simulator")
		}
		if err != nil {
			failures = append(failures, fmt.Errorf("%s: %w", m, err))
			c.detail = "FAILED"
		}
		fmt.Printf("%-44s %s\n", m, c.detail)
		caught[c.by]++
		seeded[m.rule] = seeded[m.rule] || c.by == aSeed
	}
	fmt.Printf("\nOf %d mutants, seeds caught %d, transcripts and unit tests %d, and panics %d.\n",
		len(chosen), caught[aSeed], caught[aTest], caught[aPanic])
	for _, rule := range numberedRules {
		if only == "" && !seeded[rule] {
			failures = append(failures, fmt.Errorf("no seed catches any mutant of rule %s: search more, with -seeds", rule))
		}
	}
	return errors.Join(append(failures, original.failures...)...)
}

// evidence is what caught a mutant. A panic is the weakest: it shows that the
// code checks itself, and not that a promise depends on the clause.
type evidence int

const (
	nothing evidence = iota
	aPanic
	aTest
	aSeed
)

type catch struct {
	by     evidence
	detail string
}

// hunt looks for the best evidence against m. A broken invariant hides whatever
// would have come of it, so a mutant that panics is tried again without them.
func hunt(original *program, m mutant, seeds []int) (catch, error) {
	first, err := search(original, seeds, m)
	if err != nil || first.by != aPanic {
		return first, err
	}
	second, err := search(original, seeds, m, noInvariants)
	if err != nil || second.by > aPanic {
		return second, err
	}
	return first, nil
}

// search returns the first catch: by a seed, or else by a test. What fails on
// the original too is none. With more changes than m, neither is a panic.
func search(original *program, seeds []int, m mutant, more ...mutant) (catch, error) {
	mutated, err := build(append(more, m)...)
	if err != nil {
		return catch{}, err
	}
	defer mutated.Close()
	counts := func(c catch) bool { return c.by != nothing && (c.by != aPanic || len(more) == 0) }
	for _, seed := range seeds {
		c, err := mutated.play(seed)
		if err != nil {
			return catch{}, err
		}
		if counts(c) && original.passes(original.play(seed)) {
			if c.by == aSeed && !slices.Contains(m.seeds, seed) {
				c.detail += " (a new seed: add it to the list)"
			}
			return c, nil
		}
	}
	for _, pkg := range m.packages() {
		c, err := mutated.test(pkg)
		if err != nil {
			return catch{}, err
		}
		if counts(c) && original.passes(original.test(pkg)) {
			return c, nil
		}
	}
	return catch{}, nil
}
