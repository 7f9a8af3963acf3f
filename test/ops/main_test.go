package ops

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/picket-ha/picket/internal/fleettest"
)

// root is the checkout.
var root string

func TestMain(m *testing.M) {
	if err := prepare(); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	m.Run()
}

// prepare builds the static binary that the image holds, and has the fleets run it too.
func prepare() (err error) {
	if root, err = filepath.Abs("../.."); err != nil || os.Getenv("PICKET_BINARY") != "" {
		return err
	}
	if out, err := fleettest.Command("make", "-C", root, "build").CombinedOutput(); err != nil {
		return fmt.Errorf("make build: %w\n%s", err, out)
	}
	return os.Setenv("PICKET_BINARY", filepath.Join(root, "bin", "picket"))
}

func inCheckout(path string) string { return filepath.Join(root, path) }

func read(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	fleettest.Check(t, err)
	return string(data)
}

func write(t *testing.T, path, text string) string {
	t.Helper()
	fleettest.Check(t, os.MkdirAll(filepath.Dir(path), 0o755))
	fleettest.Check(t, os.WriteFile(path, []byte(text), 0o644))
	return path
}

// run returns all that a command prints, and ends the test if it fails.
func run(t *testing.T, program string, args ...string) string {
	t.Helper()
	return output(t, fleettest.Command(program, args...))
}

func output(t *testing.T, cmd *exec.Cmd) string {
	t.Helper()
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", cmd, err, out)
	}
	return string(out)
}

// serveHTTP gives a process that has not started an http-port, and returns its address.
func serveHTTP(p *fleettest.Process) string {
	port := p.Host.FreePort()
	p.Configure(fmt.Sprint("http-port ", port))
	return p.Host.Addr(port)
}
