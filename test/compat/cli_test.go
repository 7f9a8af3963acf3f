package compat

import (
	"regexp"
	"slices"
	"strings"
	"testing"

	ft "github.com/picket-ha/picket/internal/fleettest"
)

func TestCLICommandsAndFlagsStay(t *testing.T) {
	t.Parallel()
	released, current := names{}, names{}
	readHelp(t, releasedProgram(t), released)
	if !released["picket group add"] || !released["picket status --json"] || !released["picket status $PICKET_SENTINEL"] {
		t.Fatalf("the release's help was misread as %q", released.sorted())
	}
	readHelp(t, ft.Binary(t), current)
	ft.Check(t, released.keptIn(current))
}

var (
	commandList = regexp.MustCompile(`(?m)^.*Commands:\n((?:  .*\n)+)`)
	flagLine    = regexp.MustCompile(`(?m)^  (?:(-\w), |    )(--[\w-]+)(?:.*\[(\$\w+)\])?`)
)

// readHelp adds a command, its flags with their letters and variables, and its subcommands.
func readHelp(t *testing.T, program string, found names, words ...string) {
	t.Helper()
	help, err := tree(scratch).run(program, slices.Concat(words, []string{"--help"})...)
	ft.Check(t, err)
	command := strings.Join(slices.Concat([]string{"picket"}, words), " ")
	found.add("%s", command)
	for _, flag := range flagLine.FindAllStringSubmatch(help, -1) {
		letter, name, variable := flag[1], flag[2], flag[3]
		found.add("%s %s", command, name)
		if letter != "" {
			found.add("%s %s for %s", command, letter, name)
		}
		if variable != "" {
			found.add("%s %s", command, variable)
		}
	}
	for _, list := range commandList.FindAllStringSubmatch(help, -1) {
		for line := range strings.Lines(list[1]) {
			readHelp(t, program, found, slices.Concat(words, strings.Fields(line)[:1])...)
		}
	}
}
