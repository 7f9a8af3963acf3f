package fleettest

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"syscall"
)

// Binary returns the path of the picket program: $PICKET_BINARY, or else one
// built from this checkout, with the race detector if the caller has it.
func Binary(t T) string {
	t.Helper()
	path, err := binary()
	Check(t, err)
	return path
}

var binary = sync.OnceValues(func() (string, error) {
	if path := os.Getenv("PICKET_BINARY"); path != "" {
		return filepath.Abs(path)
	}
	root, err := checkout()
	if err != nil {
		return "", err
	}
	if err := dependOnSources(root); err != nil {
		return "", err
	}
	return build(root)
})

var checkout = sync.OnceValues(func() (string, error) {
	gomod, err := Command("go", "env", "GOMOD").Output()
	if err != nil {
		return "", fmt.Errorf("finding the checkout: %w", err)
	}
	return filepath.Dir(strings.TrimSpace(string(gomod))), nil
})

// build writes to a fixed path, so that the tests of all packages share one
// link step: go build leaves a binary alone that is up to date.
func build(root string) (string, error) {
	dir, args := filepath.Join(root, "bin", "test"), []string{"build", "-buildvcs=false"}
	if raceEnabled() {
		dir, args = dir+"-race", append(args, "-race")
	}
	if err := os.MkdirAll(dir, 0o750); err != nil {
		return "", err
	}
	lock, err := os.Open(dir)
	if err != nil {
		return "", err
	}
	defer lock.Close()
	if err := syscall.Flock(int(lock.Fd()), syscall.LOCK_EX); err != nil {
		return "", fmt.Errorf("locking %s: %w", dir, err)
	}

	path := filepath.Join(dir, "picket")
	cmd := Command("go", append(args, "-o", path, "./cmd/picket")...)
	cmd.Dir = root
	if out, err := cmd.CombinedOutput(); err != nil {
		return "", fmt.Errorf("building picket: %w\n%s", err, out)
	}
	return path, nil
}

// dependOnSources lists every source folder. The go command notes what a test
// looks at, and would otherwise reuse a cached result after the program changed.
func dependOnSources(root string) error {
	return filepath.WalkDir(root, func(_ string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() && slices.Contains([]string{".git", "bin", "dist"}, entry.Name()) {
			return filepath.SkipDir
		}
		return err
	})
}

func raceEnabled() bool {
	info, ok := debug.ReadBuildInfo()
	return ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
}
