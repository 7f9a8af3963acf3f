package crashfs

import (
	"errors"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/picket-ha/picket/internal/vfs"
)

func check(t *testing.T, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

func appendTo(t *testing.T, disk *FS, path, text string) vfs.File {
	t.Helper()
	file, err := disk.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	check(t, err)
	_, err = file.Write([]byte(text))
	check(t, err)
	return file
}

func expectOutcomes(t *testing.T, disk *FS, want ...string) {
	t.Helper()
	random, seen := rand.New(rand.NewPCG(1, 2)), map[string]bool{}
	for range 500 {
		seen[strings.Join(strings.Fields(disk.PowerCut(random).String()), " ")] = true
	}
	slices.Sort(want)
	if got := slices.Sorted(maps.Keys(seen)); !slices.Equal(got, want) {
		t.Errorf("power cuts leave %q, want %q", got, want)
	}
}

func TestPowerCutTearsWhatWasNotSynced(t *testing.T) {
	disk := New("/d")
	check(t, appendTo(t, disk, "/d/f", "a").Sync())
	expectOutcomes(t, disk, "", `f: "a"`)
	check(t, disk.SyncDir("/d"))
	file := appendTo(t, disk, "/d/f", "bc")
	expectOutcomes(t, disk, `f: "a"`, `f: "ab"`, `f: "abc"`, `f: "a\x00\x00"`, `f: "ab\x00"`)
	check(t, file.Sync())
	expectOutcomes(t, disk, `f: "abc"`)
	check(t, file.Truncate(1))
	expectOutcomes(t, disk, `f: "abc"`, `f: "a"`)
}

func TestPowerCutKeepsAnySubsetOfAFoldersChanges(t *testing.T) {
	disk := New("/d")
	check(t, appendTo(t, disk, "/d/a", "1").Sync(), appendTo(t, disk, "/d/x", "2").Sync(), disk.SyncDir("/d"))
	check(t, disk.RenameFile("/d/a", "/d/b"), disk.Remove("/d/x"))
	expectOutcomes(t, disk, `a: "1" x: "2"`, `b: "1" x: "2"`, `a: "1"`, `b: "1"`)
}

func TestFailedWriteIsTornAndFailedSyncIsFinal(t *testing.T) {
	disk := New("/d")
	file := appendTo(t, disk, "/d/f", "a")
	check(t, file.Sync(), disk.SyncDir("/d"))
	disk.Before = func(Change) error { return syscall.EIO }
	if n, err := file.Write([]byte("bc")); n != 1 || !errors.Is(err, syscall.EIO) || file.Sync() == nil {
		t.Fatalf("wrote %d bytes, %v", n, err)
	}
	disk.Before = nil
	check(t, file.Sync())
	expectOutcomes(t, disk, `f: "a"`, `f: "ab"`, `f: "a\x00"`)
}
