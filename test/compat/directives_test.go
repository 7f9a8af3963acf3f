package compat

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	ft "github.com/picket-ha/picket/internal/fleettest"
)

// The release's reference, which is generated from its tables, says what to ask check-config.
func TestDirectivesStay(t *testing.T) {
	t.Parallel()
	for _, role := range []string{"sentinel", "node"} {
		t.Run(role, func(t *testing.T) {
			effective, tolerated, yamlKeys := releasedDirectives(t, role)
			c := checker{t, role, t.TempDir()}
			if !strings.Contains(c.check("probe.conf", "no-such-directive"), unknown) || !isOnlyTolerated(c.check("probe.conf", tolerated[0]), tolerated[0]) {
				t.Fatal("check-config no longer answers in the words that this test looks for")
			}
			released, current := names{}, names{}
			for _, name := range effective {
				verdict, key := c.check("probe.conf", name), "directive "+name
				released[key], current[key] = true, !strings.Contains(verdict, unknown) && !isOnlyTolerated(verdict, name)
			}
			for _, path := range yamlKeys {
				verdict, key := c.check("probe.yaml", yamlFor(path)), "YAML key "+path
				released[key], current[key] = true, !strings.Contains(verdict, unknown)
			}
			if err := released.keptIn(current); err != nil {
				t.Error(err)
			}
			// Unknown directives are reported before any other mistake, so one file does for these hundreds.
			if verdict := c.check("probe.conf", strings.Join(tolerated, "\n")); strings.Contains(verdict, unknown) {
				t.Errorf("a directive that the release %s accepts without effect is refused:\n%s", release, verdict)
			}
		})
	}
}

var (
	directiveName = regexp.MustCompile(`^(sentinel )?[\w-]+`)
	aliasName     = regexp.MustCompile("Also spelled `([^`]+)`")
	codeSpan      = regexp.MustCompile("`([^`]+)`")
)

// releasedDirectives returns a role's directives with their aliases, those that it
// accepts without effect, and the YAML keys that differ from their directives.
func releasedDirectives(t *testing.T, role string) (effective, tolerated, yamlKeys []string) {
	t.Helper()
	released, page := releasedTree(t), role+"-directives.md"
	for _, row := range tableRows(t, released, page) {
		effective = append(effective, directiveName.FindString(row[0]))
		if row[1] != "" {
			yamlKeys = append(yamlKeys, row[1])
		}
	}
	table, rest, _ := strings.Cut(released.readEnding(t, "reference/"+page), "## Accepted without effect")
	for _, match := range aliasName.FindAllStringSubmatch(table, -1) {
		effective = append(effective, match[1])
	}
	for _, match := range codeSpan.FindAllStringSubmatch(rest, -1) {
		tolerated = append(tolerated, match[1])
	}
	if len(effective) == 0 || len(tolerated) == 0 {
		t.Fatalf("%s was misread as %q and %q", page, effective, tolerated)
	}
	return effective, tolerated, yamlKeys
}

// yamlFor turns "groups.NAME.monitor" into a document that sets it.
func yamlFor(key string) string {
	return strings.ReplaceAll(key, ".", ": {") + ": 1" + strings.Repeat("}", strings.Count(key, "."))
}

type checker struct {
	t         *testing.T
	role, dir string
}

// check returns what check-config says of a file. Nearly all are refused, for want of arguments.
func (c checker) check(name, text string) string {
	c.t.Helper()
	path := filepath.Join(c.dir, name)
	ft.Check(c.t, os.WriteFile(path, []byte(text+"\n"), 0o600))
	out, err := ft.Command(ft.Binary(c.t), "check-config", path, "--"+c.role).CombinedOutput()
	if err != nil && !strings.Contains(string(out), name) {
		c.t.Fatalf("check-config did not get to %q: %v\n%s", text, err, out)
	}
	return string(out)
}

const unknown = "unknown directive"

// The usage of a directive without effect has no better word for its arguments than VALUE.
func isOnlyTolerated(verdict, name string) bool { return strings.Contains(verdict, name+` VALUE"`) }
