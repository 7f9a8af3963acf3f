package cli

import (
	"io"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/picket-ha/picket/internal/conffile"
	"github.com/picket-ha/picket/internal/fleettest"
)

// referenceDirectives reads a role's directives, and their YAML keys, from its generated page.
func referenceDirectives(t *testing.T, role string) (names, keys []string) {
	page, err := os.ReadFile("../../../../docs/reference/" + role + "-directives.md")
	fleettest.Check(t, err)
	for _, row := range regexp.MustCompile("(?m)^\\| `((?:sentinel )?[a-z-]+).*?` \\| (?:`([a-z-]+))?").FindAllStringSubmatch(string(page), -1) {
		names = append(names, row[1])
		if role == "sentinel" && row[2] != "" {
			keys = append(keys, row[2])
		}
	}
	if len(names) < 50 {
		t.Fatalf("found only the directives %q", names)
	}
	return names, keys
}

func checkText(t *testing.T, r role, file, text string) string {
	path := filepath.Join(t.TempDir(), file)
	fleettest.Check(t, os.WriteFile(path, []byte(text+"\n"), 0o600))
	if err := r.check(conffile.Source{File: path}, io.Discard); err != nil {
		return err.Error()
	}
	return ""
}

func TestADirectiveOfTheOtherRoleIsCalledThat(t *testing.T) {
	for _, c := range []struct{ of, givenTo role }{{sentinelRole, nodeRole}, {nodeRole, sentinelRole}} {
		expect := func(file, text string) {
			t.Helper()
			got := checkText(t, c.givenTo, file, text)
			if unknown := strings.Contains(got, "unknown directive"); unknown && !strings.Contains(got, "that is a "+c.of.name+" directive") || strings.Contains(got, "hunter2") && unknown {
				t.Errorf("a %s answers %q with: %s", c.givenTo.name, text, got)
			}
		}
		names, keys := referenceDirectives(t, c.of.name)
		for _, name := range names {
			short := strings.TrimPrefix(name, "sentinel ")
			expect("a.conf", name+" hunter2")
			expect("a.conf", short+" hunter2")
			expect("a.yaml", short+": hunter2")
		}
		for _, key := range keys {
			expect("a.yaml", key+": hunter2")
		}
	}
	if got := checkText(t, nodeRole, "a.conf", "durability quorum"); !strings.Contains(got, `"durability": that is a sentinel directive`) {
		t.Errorf("durability: %s", got)
	}
}

func TestANodeProcessKeepsItsStateWithoutADir(t *testing.T) {
	t.Parallel()
	lab := fleettest.NewLab(t)
	p := lab.NewNode(fleettest.Picket, "a")
	program := lab.StartProgram("node", fleettest.Binary(t), "node", "--bind", p.Host.IP, "--port", strings.Fields(p.HostPort())[1],
		"--save", "", "--protected-mode", "no", "--supervised-by-sentinel", "yes")
	p.AwaitInfo("loading", 0)
	if files, _ := filepath.Glob(filepath.Join(program.Dir, "picket-node-*.state")); len(files) != 1 {
		t.Errorf("its state files are %q", files)
	}
}
