package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	ft "github.com/picket-ha/picket/internal/fleettest"
)

var shellBlock = regexp.MustCompile("(?s)```sh\n(.*?)```")

// guideBlocks returns the code blocks of "Recovering a group", by heading.
func guideBlocks(t *testing.T) map[string][]string {
	blocks := map[string][]string{}
	for section := range strings.SplitSeq(readFile(t, "../../docs/guides/recovering.md"), "\n## ") {
		heading, _, _ := strings.Cut(strings.TrimPrefix(section, "# "), "\n")
		for _, match := range shellBlock.FindAllStringSubmatch(section, -1) {
			blocks[heading] = append(blocks[heading], match[1])
		}
	}
	return blocks
}

// An operator follows one section of the guide.
type operator struct {
	*testing.T
	// blocks are those that are yet to be run.
	blocks []string
	// places pairs the guide's paths and ports with the test's.
	places []string
}

// next takes the next block, with the fleet's addresses in it.
func (op *operator) next(f *ft.Fleet) string {
	op.Helper()
	if len(op.blocks) == 0 {
		op.Fatal("the section has no more commands")
	}
	block := op.blocks[0]
	op.blocks = op.blocks[1:]
	return op.aim(f, block)
}

func (op *operator) aim(f *ft.Fleet, block string) string {
	op.Helper()
	pairs := append([]string{"cache", group}, op.places...)
	place := func(p *ft.Process, host, port int) {
		pairs = append(pairs,
			fmt.Sprintf("10.0.0.%d:%d", host, port), p.Addr(),
			fmt.Sprintf("-h 10.0.0.%d -p %d", host, port), fmt.Sprint("-h ", p.Announced(), " -p ", p.Port))
	}
	for i, node := range f.Nodes {
		place(node, 11+i, 6379)
	}
	for i, s := range f.Sentinels {
		place(s, 5+i, 26379)
	}
	script := strings.NewReplacer(pairs...).Replace(block)
	if matches(script, `\b10\.0\.0\.|/var/lib/picket`) {
		op.Fatalf("these commands name something that is not the test's:\n%s", script)
	}
	return script
}

func (op *operator) shell(f *ft.Fleet, script string) (string, error) {
	if strings.Contains(script, "redis-cli") {
		ft.Need(op, "redis-cli")
	}
	cmd := ft.Command("sh", "-ec", script)
	cmd.Env = append(os.Environ(),
		"PATH="+filepath.Dir(ft.Binary(op))+string(os.PathListSeparator)+os.Getenv("PATH"),
		"PICKET_SENTINEL="+strings.Join(ft.Addrs(f.Sentinels...), ","))
	out, err := cmd.CombinedOutput()
	op.Logf("$ %s%s", script, out)
	return strings.Join(strings.Fields(string(out)), " "), err
}

// runs requires that the next block succeeds, and prints what matches the patterns.
func (op *operator) runs(f *ft.Fleet, patterns ...string) string {
	op.Helper()
	script := op.next(f)
	out, err := op.shell(f, script)
	// A forced switchover is refused while the sentinel is in an attempt of its own.
	ft.Eventually(op, "no other failover is in progress", func() error {
		if err != nil && matches(out, "in progress") {
			out, err = op.shell(f, script)
			return fmt.Errorf("it was refused: %s", out)
		}
		return nil
	})
	if err != nil || !matches(out, patterns...) {
		op.Fatalf("want success and %q, got %v", patterns, err)
	}
	return out
}

// hears waits until the guide's first command, doctor, prints what matches the patterns.
func (op *operator) hears(f *ft.Fleet, patterns ...string) {
	op.Helper()
	script := op.aim(f, guideBlocks(op.T)[guideTitle][0])
	ft.Eventually(op, fmt.Sprintf("doctor says %q", patterns), func() error {
		if out, err := op.shell(f, script); !matches(out, patterns...) {
			return fmt.Errorf("it says %s (%v)", out, err)
		}
		return nil
	})
}
