package ops

import (
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"testing"

	"github.com/picket-ha/picket/internal/fleettest"
	"github.com/picket-ha/picket/internal/version"
)

func TestDemoRunsFromAnArchive(t *testing.T) {
	dist, elsewhere := t.TempDir(), t.TempDir()
	run(t, "make", "-C", root, "dist", "DIST="+dist, "PLATFORMS="+runtime.GOOS+"/"+runtime.GOARCH)
	name := fmt.Sprintf("picket-%s-%s-%s", version.Version, runtime.GOOS, runtime.GOARCH)
	archive := filepath.Join(dist, name+".tar.gz")
	want := fmt.Sprintf("%x  %s.tar.gz\n", sha256.Sum256([]byte(read(t, archive))), name)
	if sums := read(t, filepath.Join(dist, "SHA256SUMS")); sums != want {
		t.Errorf("SHA256SUMS has %q, want %q", sums, want)
	}
	run(t, "tar", "-xzf", archive, "-C", elsewhere)

	demo := fleettest.NewLab(t).StartProgram("demo", "env", "-C", elsewhere, filepath.Join(elsewhere, name, "picket"), "demo")
	var address []string
	fleettest.Eventually(t, "the demo to print its dashboard's address", func() error {
		if address = regexp.MustCompile(`Dashboard: +http://(\S+)/\n.*sign in as (\S+) with the password (\S+)\n`).FindStringSubmatch(demo.Log()); address == nil {
			return fmt.Errorf("it printed:\n%s", demo.Log())
		}
		return nil
	})
	for path, want := range map[string]string{"": "<title>Picket</title>", "api/v1/groups": `"kind":"failover"`, "api/v1/session": `"signed_in":true}`} {
		if body, err := get(fmt.Sprintf("http://%s:%s@%s/%s", address[2], address[3], address[1], path)); !strings.Contains(body, want) {
			t.Errorf("/%s lacks %s: %s, %v", path, want, body, err)
		}
	}
	if status := demo.Stop(); status != 0 {
		t.Errorf("the demo exited with %d:\n%s", status, demo.Log())
	}
}

func TestDemoRunsAfterInstallingFromAClone(t *testing.T) {
	git, clone, prefix := fleettest.Need(t, "git"), filepath.Join(t.TempDir(), "clone"), t.TempDir()
	if _, err := os.Stat(inCheckout(".git")); err != nil {
		fleettest.Missing(t, "needs a Git checkout: %v", err)
	}
	run(t, git, "clone", "--quiet", root, clone)
	run(t, "make", "-C", clone, "install", "PREFIX="+prefix)
	fleettest.Check(t, os.RemoveAll(clone))

	demo := fleettest.Command(filepath.Join(prefix, "bin", "picket"), "demo", "--once")
	demo.Dir = prefix
	if out := output(t, demo); !strings.Contains(out, "Lost: 0.") {
		t.Errorf("the demo printed:\n%s", out)
	}
}
