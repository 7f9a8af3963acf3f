package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	ft "github.com/picket-ha/picket/internal/fleettest"
)

var bothSentinels = variants{"redis": {SentinelKind: ft.Redis}, "picket": {}}

func testdata(t *testing.T, name string) string {
	path, err := filepath.Abs(filepath.Join("testdata", name))
	ft.Check(t, err)
	return path
}

func scriptLine(t *testing.T, directive, name string) string {
	return fmt.Sprintf("sentinel %s %s %s", directive, group, strconv.Quote(testdata(t, name)))
}

// ranScript waits until a script has been run so many times with the arguments, which it joins by "|".
func ranScript(t *testing.T, s *ft.Process, times int, args ...string) {
	t.Helper()
	want := strings.Join(args, "|") + "|\n"
	ft.Eventually(t, fmt.Sprintf("%s has run a script with %q", s, args), func() error {
		calls, err := os.ReadFile(filepath.Join(s.DataDir, "calls"))
		if err == nil && strings.Count(string(calls), want) < times {
			return fmt.Errorf("the calls are %q", calls)
		}
		return err
	})
}

func TestScriptsGetRedisArguments(t *testing.T) {
	on(t, bothSentinels, func(t *testing.T, o ft.Options) {
		o.SentinelConfig = []string{scriptLine(t, "notification-script", "record.sh"), scriptLine(t, "client-reconfig-script", "record.sh")}
		f := ft.Start(t, o)
		leader, observer := f.Sentinels[0], f.Sentinels[1]
		f.LetOnlyLead(leader)
		primary := failsOver(f)

		change := f.A.HostPort() + " " + primary.HostPort()
		ranScript(t, leader, 1, "+sdown", "master "+group+" "+f.A.HostPort())
		ranScript(t, observer, 1, "+switch-master", group+" "+change)
		ranScript(t, leader, 1, strings.Fields(group+" leader start "+change)...)
		ranScript(t, observer, 1, strings.Fields(group+" observer start "+change)...)
	})
}

func TestScriptThatAsksForARetryIsRunAgain(t *testing.T) {
	on(t, bothSentinels, func(t *testing.T, o ft.Options) {
		o.SentinelConfig = []string{scriptLine(t, "notification-script", "retry.sh")}
		f := ft.New(t, o)
		s := f.Sentinels[0].Start()
		s.Must("SENTINEL", "DEBUG", "script-retry-delay", 50)
		ranScript(t, s, 3, "+sdown", "master "+group+" "+f.A.HostPort())
		refused(t, s, "denied", "SENTINEL", "SET", group, "notification-script", testdata(t, "record.sh"))
	})
}
