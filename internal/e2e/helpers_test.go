package e2e

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"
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

// The JSON is declared anew here, so that a renamed field fails a test.
type (
	groupReport struct {
		Epoch       int
		ConfigEpoch int `json:"config_epoch"`
		Maintenance bool
		Problems    []struct {
			Code, Text string
			Since      time.Time
		}
	}
	failoverRecord struct {
		Kind, Cause, Leader, From, To, Outcome, Reason string

		Votes      []string
		Candidates []struct {
			Addr, Reason string
			Won          bool
		}
		Steps []struct {
			Name string
			AtMs float64 `json:"at_ms"`
		}
	}
)

func decode(t ft.T, s *ft.Process, subcommand string, into any) {
	t.Helper()
	ft.Check(t, json.Unmarshal([]byte(s.Must("SENTINEL", subcommand, group).Text), into))
}

func report(t ft.T, s *ft.Process) groupReport {
	t.Helper()
	var all struct{ Groups []groupReport }
	if decode(t, s, "REPORT", &all); len(all.Groups) != 1 {
		t.Fatalf("%s reports %d groups, want 1", s, len(all.Groups))
	}
	return all.Groups[0]
}

// recorded waits until the sentinel's history holds an attempt with the outcome, and returns the last such.
func recorded(t ft.T, s *ft.Process, outcome string) (record failoverRecord) {
	t.Helper()
	ft.Eventually(t, s.String()+" has a record of a failover that is "+outcome, func() error {
		var history []failoverRecord
		decode(t, s, "HISTORY", &history)
		for _, record = range slices.Backward(history) {
			if record.Outcome == outcome {
				return nil
			}
		}
		return fmt.Errorf("its history is %+v", history)
	})
	return record
}

// reported waits until some sentinel has told of a problem whose text matches the patterns.
func reported(f *ft.Fleet, code string, patterns ...string) {
	f.T.Helper()
	reportedBy(f.T, f.Sentinels, code, patterns...)
}

// reportedBy requires both an event and a log line from one of the sentinels.
func reportedBy(t ft.T, sentinels []*ft.Process, code string, patterns ...string) {
	t.Helper()
	ft.Eventually(t, fmt.Sprintf("%s %q is reported", code, patterns), func() error {
		var told []string
		for _, s := range ft.Awake(sentinels) {
			for _, problem := range problems(t, s) {
				told = append(told, s.Name+": "+problem)
				if text, ok := strings.CutPrefix(problem, code+" "); ok && matches(text, patterns...) {
					return logged(s, append([]string{code}, patterns...)...)
				}
			}
		}
		return fmt.Errorf("the problems are %q", told)
	})
}

// problems returns "code text" for each +problem event, and for each problem
// that arose at the sentinel's start, before anyone could subscribe.
func problems(t ft.T, s *ft.Process) (found []string) {
	t.Helper()
	for _, event := range s.Events().Matching("+problem") {
		found = append(found, event.Payload)
	}
	for _, problem := range report(t, s).Problems {
		if problem.Since.Before(s.RecordingSince()) {
			found = append(found, problem.Code+" "+problem.Text)
		}
	}
	return found
}

func logged(p *ft.Process, patterns ...string) error {
	for line := range strings.Lines(p.Log()) {
		if matches(line, patterns...) {
			return nil
		}
	}
	return fmt.Errorf("no line in the log of %s matches %q", p, patterns)
}

// naming is a pattern for a process's address, with a colon or a space before the port.
func naming(p *ft.Process) string {
	return fmt.Sprintf("%s[: ]%d", regexp.QuoteMeta(p.Announced()), p.Port)
}
