package e2e

import (
	"errors"
	"fmt"
	"os"
	"regexp"
	"slices"
	"testing"
	"time"

	ft "github.com/picket-ha/picket/internal/fleettest"
)

const group = ft.Group

// quiet is how long a test watches for a failover that must not come: several times down-after.
const quiet = 3 * time.Second

// variants names the fleets that a test runs on.
type variants map[string]ft.Options

var (
	bothKinds = variants{"redis": {NodeKind: ft.Redis}, "picket": {}}
	allModes  = variants{"redis": {NodeKind: ft.Redis}, "picket": {}, "leased": {Leased: true}, "quorum": {Leased: true, Durable: true}}
)

// on runs the story on each variant, in parallel with every other test.
func on(t *testing.T, fleets variants, story func(*testing.T, ft.Options)) {
	t.Parallel()
	for name, options := range fleets {
		run(t, name, func(t *testing.T) { story(t, options) })
	}
}

func run(t *testing.T, name string, story func(*testing.T)) {
	t.Run(name, func(t *testing.T) {
		t.Parallel()
		story(t)
	})
}

func equal[V comparable](t *testing.T, what string, got, want V) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

// refused requires an error reply that matches the pattern.
func refused(t *testing.T, p *ft.Process, pattern string, command ...any) {
	t.Helper()
	reply, _ := p.Do(command...)
	if reply.Type != '-' || !matches(reply.Text, pattern) {
		t.Errorf("%s answered %v with %v, want an error that matches %q", p, command, reply, pattern)
	}
}

// matches reports whether the text matches every pattern, in any letter case.
func matches(text string, patterns ...string) bool {
	return !slices.ContainsFunc(patterns, func(pattern string) bool {
		return !regexp.MustCompile("(?i)" + pattern).MatchString(text)
	})
}

// closes requires the server to close the connection, whatever it sends first.
func closes(t *testing.T, what string, conn *ft.Conn) {
	t.Helper()
	for {
		_, err := conn.Receive()
		if _, isReply := errors.AsType[ft.ServerError](err); err == nil || isReply {
			continue
		}
		if os.IsTimeout(err) {
			t.Errorf("%s is still open", what)
		}
		return
	}
}

// staysPrimary requires that every sentinel goes on naming the node.
func staysPrimary(f *ft.Fleet, node *ft.Process) {
	f.T.Helper()
	ft.Throughout(f.T, quiet, node.String()+" is the primary", func() error {
		primary, err := f.Primary()
		if err == nil && primary != node {
			return fmt.Errorf("the sentinels name %s", primary)
		}
		return err
	})
}

// failsOver kills A, and requires a new primary that has the seed keys.
func failsOver(f *ft.Fleet) *ft.Process {
	f.T.Helper()
	f.A.Kill()
	primary := f.Converges(f.B, f.C)
	if lost := primary.Lost(ft.Seeded()); lost > 0 {
		f.T.Errorf("%s lacks %d seed keys", primary, lost)
	}
	return primary
}

// keptEveryWrite waits for one of the candidates to be the primary and serve
// the writers, stops them, and requires all their acknowledged writes.
func keptEveryWrite(f *ft.Fleet, writers *ft.Writers, candidates ...*ft.Process) {
	f.T.Helper()
	f.AwaitPrimary(candidates...)
	writers.AwaitProgress()
	writers.Stop()
	keys := writers.Acknowledged()
	if lost := f.AwaitPrimary(candidates...).Lost(keys); lost > 0 {
		f.T.Errorf("lost %d of %d acknowledged writes", lost, len(keys))
	}
}

func switchTo(target *ft.Process) []any {
	return []any{"SENTINEL", "FAILOVER", group, "TO", target.Announced(), target.Port}
}

func setQuorum(s *ft.Process, quorum int) { s.Must("SENTINEL", "SET", group, "quorum", quorum) }

func myID(s *ft.Process) string { return s.Must("SENTINEL", "MYID").Text }

func stateFile(s *ft.Process) string { return s.ConfigFile + ".state" }

func freeze(processes ...*ft.Process) {
	for _, p := range processes {
		p.Freeze()
	}
}

func resume(processes ...*ft.Process) {
	for _, p := range processes {
		p.Resume()
	}
}

func kill(processes ...*ft.Process) {
	for _, p := range processes {
		p.Kill()
	}
}

func readFile(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	ft.Check(t, err)
	return string(text)
}

// naming is a pattern for a process's address, with a colon or a space before the port.
func naming(p *ft.Process) string {
	return fmt.Sprintf("%s[: ]%d", regexp.QuoteMeta(p.Announced()), p.Port)
}
