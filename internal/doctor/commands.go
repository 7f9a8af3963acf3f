package doctor

import (
	"cmp"
	"net"
	"slices"
	"strings"

	"github.com/picket-ha/picket/internal/human"
	"github.com/picket-ha/picket/internal/survey"
)

// onEach returns the command lines that send one command to each address.
func onEach(addrs []string, command ...string) (lines []string) {
	for _, addr := range addrs {
		host, port, _ := net.SplitHostPort(addr)
		lines = append(lines, human.Command(slices.Concat([]string{"redis-cli", "-h", host, "-p", port}, command)...))
	}
	return lines
}

func on(addr string, command ...string) []string { return onEach([]string{addr}, command...) }

// picket returns a command line that acts on the group.
func (e *exam) picket(command string, args ...string) []string {
	return picket(command, e.group.Name, args...)
}

// set returns the command line that changes a setting: for a shard, of its whole cluster.
func (e *exam) set(option, value string) []string {
	return picket("group set", cmp.Or(e.best.Cluster, e.group.Name), option, value)
}

func picket(command, name string, args ...string) []string {
	words := strings.Fields("picket " + command)
	if strings.HasPrefix(name, "-") {
		words = append(words, "--")
	}
	return []string{human.Command(slices.Concat(words, []string{name}, args)...)}
}

var globEscaper = strings.NewReplacer(`\`, `\\`, "*", `\*`, "?", `\?`, "[", `\[`)

// resets make every sentinel forget what does not answer.
func (e *exam) resets() []string {
	return onEach(e.group.Who(func(survey.View) bool { return true }), "SENTINEL", "RESET", globEscaper.Replace(e.group.Name))
}

// resetAdvice ends a fix whose commands are resets.
func (e *exam) resetAdvice() string {
	if e.allPicket() {
		return "If it is gone for good, make each sentinel forget it."
	}
	return "If it is gone for good, reset each sentinel while the primary is up, 30 s apart."
}

func (e *exam) allPicket() bool {
	return !slices.ContainsFunc(e.group.Views, func(v survey.View) bool { return !v.Picket })
}
