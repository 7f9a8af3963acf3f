// Bench measures Picket beside Redis in the same run, and prints Markdown
// tables of both figures and their ratio. docs/performance.md gives the method.
package main

import (
	"flag"
	"fmt"
	"os"
	"runtime"
	"slices"
	"strings"
	"time"
)

var sections = []section{failoverSection, faultSection, groupSection, quorumSection, nodeSection, commandSection, proxySection, growthSection}

func main() {
	runs := flag.Int("runs", 5, "`N` runs on each side; a figure is their median")
	only := flag.String("only", "", "take only the measurements with a row whose name contains `TEXT`")
	flag.Usage = usage
	flag.Parse()

	chosen, err := choose(flag.Args())
	if err == nil && *runs < 1 {
		err = fmt.Errorf("-runs is %d; it must be at least 1", *runs)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(2)
	}

	fmt.Printf("On %s/%s with %d cores.\n", runtime.GOOS, runtime.GOARCH, runtime.NumCPU())
	failed := false
	for _, s := range chosen {
		start := time.Now()
		if results := s.filter(*only).run(*runs); len(results) > 0 {
			fmt.Printf("\n### %s\n\n%s\nRuns a side: %d. Elapsed: %v.\n",
				s.title, table(s.columns(), results), *runs, time.Since(start).Round(time.Second))
			failed = failed || slices.ContainsFunc(results, (*result).failed)
		}
	}
	if failed {
		os.Exit(1)
	}
}

func choose(names []string) ([]section, error) {
	if len(names) == 0 {
		return sections, nil
	}
	var known []string
	for _, s := range sections {
		known = append(known, s.name)
	}
	var chosen []section
	for _, name := range names {
		i := slices.Index(known, name)
		if i < 0 {
			return nil, fmt.Errorf("there is no section %q; choose from %s", name, strings.Join(known, ", "))
		}
		chosen = append(chosen, sections[i])
	}
	return chosen, nil
}

func usage() {
	out := flag.CommandLine.Output()
	fmt.Fprint(out, "Usage: bench [flags] [SECTION...]\n\n")
	flag.PrintDefaults()
	fmt.Fprint(out, "\nSections:\n")
	for _, s := range sections {
		fmt.Fprintf(out, "  %-10s %s\n", s.name, s.title)
	}
}
