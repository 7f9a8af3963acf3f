package doctor

import (
	"cmp"
	"net"
	"slices"
	"strings"

	"github.com/picket-ha/picket/internal/human"
	"github.com/picket-ha/picket/internal/survey"
	"github.com/picket-ha/picket/internal/view"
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

// offerReset ends a fix with SENTINEL RESET, and its price. While the primary is
// down, a node that it would forget may hold the only copy.
func (e *exam) offerReset(f *Finding) {
	const reset = " If it is gone for good, reset each sentinel"
	switch {
	case e.best.Primary.Down():
		f.Fix += " Do not use SENTINEL RESET while the primary is down: it can forget the node with the best copy."
	case e.needsConsent() && e.best.Usable() < e.best.Majority():
		f.Fix += " SENTINEL RESET is refused until a majority of the voters answers."
	case e.needsConsent():
		f.Fix, f.Commands = f.Fix+reset+". That forgets every silent node and sentinel.", e.resets()
	default:
		f.Fix, f.Commands = f.Fix+reset, e.resets()
		if !e.allPicket() {
			f.Fix += ", 30 s apart"
		}
		f.Fix += ". That forgets every silent node and sentinel, so in a partition it can give two primaries."
	}
}

// needsConsent reports whether the group's voters change only with their own consent.
func (e *exam) needsConsent() bool {
	guarded := slices.ContainsFunc(e.best.Nodes(), func(n view.Node) bool { return n.Supervised || n.Members > 0 })
	return guarded && e.allPicket()
}

// forceAdvice names the last resort, and its price. It is never among a finding's
// commands, which someone may run without reading.
func (e *exam) forceAdvice(flags ...string) string {
	command := picket(strings.Join(slices.Concat([]string{"switchover", "--force"}, flags), " "), e.group.Name)[0]
	return "If what is missing is stopped for good, " + command + " goes on without it, and gives up whatever only other nodes hold."
}

func (e *exam) allPicket() bool {
	return !slices.ContainsFunc(e.group.Views, func(v survey.View) bool { return !v.Picket })
}
