package compat

import (
	"bytes"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"testing"

	ft "github.com/picket-ha/picket/internal/fleettest"
)

// release is the commit of the last release. .ci/run reads this line too.
const release = "2e315be"

const module = "github.com/picket-ha/picket"

// checkout is the tree under test.
const checkout tree = "../.."

// scratch holds the release's tree and program while the tests run.
var scratch string

func TestMain(m *testing.M) {
	// The default is one test per core, but these mostly wait.
	err := flag.Set("test.parallel", "4")
	if err == nil {
		scratch, err = os.MkdirTemp("", "picket-release-")
	}
	if err != nil {
		panic(err)
	}
	m.Run()
	if err := os.RemoveAll(scratch); err != nil {
		panic(err)
	}
}

// releasedTree returns the files of the release. Without them it skips the test
// even where CI=true, because no package can supply a history that the clone lacks.
func releasedTree(t *testing.T) tree {
	t.Helper()
	if err := findRelease(); err != nil {
		t.Skipf("needs git and the release %s in this checkout's history; in a shallow clone, run git fetch --unshallow (%v)", release, err)
	}
	dir, err := unpackRelease()
	ft.Check(t, err)
	return dir
}

// releasedProgram returns the path of the release's picket.
func releasedProgram(t *testing.T) string {
	t.Helper()
	releasedTree(t)
	path, err := buildRelease()
	ft.Check(t, err)
	return path
}

var findRelease = sync.OnceValue(func() error {
	_, err := checkout.run("git", "cat-file", "-e", release+"^{commit}")
	return err
})

var unpackRelease = sync.OnceValues(func() (tree, error) {
	archive, dir := filepath.Join(scratch, "release.tar"), tree(filepath.Join(scratch, "tree"))
	if _, err := checkout.run("git", "archive", "--prefix=tree/", "--output", archive, release); err != nil {
		return "", err
	}
	_, err := tree(scratch).run("tar", "-xf", archive)
	return dir, err
})

// With -trimpath, the build cache serves every run, wherever the tree was unpacked.
var buildRelease = sync.OnceValues(func() (string, error) {
	dir, _ := unpackRelease() // the caller has checked it
	path := filepath.Join(scratch, "picket")
	_, err := dir.run("go", "build", "-trimpath", "-buildvcs=false", "-o", path, "./cmd/picket")
	return path, err
})

// run runs a program in the tree, and returns its standard output.
func (dir tree) run(program string, args ...string) (string, error) {
	var complaints bytes.Buffer
	cmd := ft.Command(program, args...)
	cmd.Dir, cmd.Stderr = string(dir), &complaints
	out, err := cmd.Output()
	if err != nil {
		err = fmt.Errorf("%s %v: %w: %s", filepath.Base(program), args, err, bytes.TrimSpace(complaints.Bytes()))
	}
	return string(out), err
}
