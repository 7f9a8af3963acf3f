package cli

import (
	"os"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"
)

// TestMain puts this binary on the PATH under each of the program's names.
func TestMain(m *testing.M) {
	main := func() { os.Exit(Main(os.Args, os.Stdout, os.Stderr)) }
	// A race-enabled program would otherwise sleep for a second before each exit.
	_ = os.Setenv("GORACE", strings.TrimSpace(os.Getenv("GORACE")+" atexit_sleep_ms=0"))
	testscript.Main(m, map[string]func(){"picket": main, "redis-server": main, "redis-sentinel": main})
}

func TestScripts(t *testing.T) {
	testscript.Run(t, testscript.Params{Dir: "testdata/script", RequireExplicitExec: true})
}

// picket runs a command line in this process.
func picket(args ...string) (stdout, stderr string, code int) {
	var out, errs strings.Builder
	code = Main(append([]string{"picket"}, args...), &out, &errs)
	return out.String(), errs.String(), code
}

func TestExitCodes(t *testing.T) {
	for line, want := range map[string]int{
		"version": 0, "node --help": 0, "check-config absent.conf": exitFailure,
		"sentinal": exitUsage, "sentinel": exitUsage, "version --nope": exitUsage,
	} {
		if _, stderr, code := picket(strings.Fields(line)...); code != want || (stderr == "") != (want == 0) {
			t.Errorf("picket %s: exit code %d, want %d; stderr: %s", line, code, want, stderr)
		}
	}
}
