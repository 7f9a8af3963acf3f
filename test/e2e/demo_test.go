package e2e

import (
	"fmt"
	"regexp"
	"strings"
	"testing"

	ft "github.com/picket-ha/picket/internal/fleettest"
)

// desk is a machine of its own, so that the well-known ports are the test's.
type desk struct {
	*ft.Lab
	t *testing.T
}

func newDesk(t *testing.T) desk {
	t.Parallel()
	return desk{ft.NewIsolatedLab(t), t}
}

func (d desk) awaitOutput(p *ft.Process, text string) {
	d.t.Helper()
	ft.Eventually(d.t, p.Name+" prints "+text, func() error {
		if !strings.Contains(p.Log(), text) {
			return fmt.Errorf("it has printed:\n%s", p.Log())
		}
		return nil
	})
}

func (d desk) startDemo() *ft.Process {
	demo := d.StartProgram("demo", ft.Binary(d.t), "demo")
	d.awaitOutput(demo, "curl ")
	return demo
}

// run requires a command to succeed, and to print want.
func (d desk) run(want string, argv ...string) {
	d.t.Helper()
	if argv[0] == "picket" {
		argv[0] = ft.Binary(d.t)
	}
	p := d.StartProgram("command", argv...)
	if status := p.Wait(); status != 0 || !strings.Contains(p.Log(), want) {
		d.t.Fatalf("%q exited with %d, and should have printed %q:\n%s", argv, status, want, p.Log())
	}
}

// suggested returns the command of that pattern among those that a demo printed.
func (d desk) suggested(demo *ft.Process, pattern string) []string {
	d.t.Helper()
	match := regexp.MustCompile(`(?m)^  (` + pattern + `) +#`).FindStringSubmatch(demo.Log())
	if match == nil {
		d.t.Fatalf("no command like %q in:\n%s", pattern, demo.Log())
	}
	return strings.Fields(match[1])
}

func TestTheDemoIsFoundWithNoSettings(t *testing.T) {
	d := newDesk(t)
	ft.Need(t, "redis-cli")
	python := ft.NeedInterpreter(t, "python3", "-c", "import redis")
	demo := d.startDemo()
	client := ft.Snippet(t, "README.md", "python", "import redis")

	d.run("1", python, "-c", client)
	d.run("127.0.0.1:7001", "picket", "status")
	d.run("", d.suggested(demo, `redis-cli -p 700\d shutdown nosave`)...)
	d.run("2", python, "-c", client)
	d.awaitOutput(demo, "has replaced")
	d.awaitOutput(demo, "is back")
	d.run("the primary is now", d.suggested(demo, "picket switchover demo")...)
	d.run("3", python, "-c", client)

	// A second demo finds every port in use, and its commands leave the first alone.
	second := d.startDemo()
	d.awaitOutput(second, "26379")
	d.run("the primary is now", d.suggested(second, `picket switchover -s \S+ demo`)...)
	d.awaitOutput(second, "has replaced")
	d.run("3", "redis-cli", "get", "visits")
}
