package atomicfile

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/picket-ha/picket/internal/vfs"
)

// writers are the two ways to write a file that need not exist.
var writers = map[string]func(path string, data []byte, perm fs.FileMode) error{
	"Write": func(path string, data []byte, perm fs.FileMode) error { return Write(vfs.OS{}, path, data, perm) },
	"Stream": func(path string, data []byte, perm fs.FileMode) error {
		return Stream(vfs.OS{}, path, perm, func(w io.Writer) error {
			_, err := w.Write(data)
			return err
		})
	},
}

func check(t *testing.T, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

func wantFile(t *testing.T, path, text string, mode fs.FileMode) {
	t.Helper()
	data, readErr := os.ReadFile(path)
	info, statErr := os.Lstat(path)
	check(t, readErr, statErr)
	if string(data) != text || info.Mode() != mode {
		t.Errorf("%s holds %q with mode %v, want %q with %v", filepath.Base(path), data, info.Mode(), text, mode)
	}
}

func wantNames(t *testing.T, dir string, want ...string) {
	t.Helper()
	entries, err := os.ReadDir(dir)
	check(t, err)
	var got []string
	for _, entry := range entries {
		got = append(got, entry.Name())
	}
	if !slices.Equal(got, want) {
		t.Errorf("the folder holds %q, want %q", got, want)
	}
}

func setUmask(t *testing.T, mask int) {
	before := syscall.Umask(mask)
	t.Cleanup(func() { syscall.Umask(before) })
}

func TestUmaskAppliesToANewFileAndAnOldOneKeepsItsMode(t *testing.T) {
	for name, write := range writers {
		t.Run(name, func(t *testing.T) {
			dir := t.TempDir()
			setUmask(t, 0o027)
			path := filepath.Join(dir, "file")
			check(t, write(path, []byte("the first"), 0o666))
			wantFile(t, path, "the first", 0o640)
			check(t, os.Chmod(path, 0o664), write(path, []byte("second"), SecretMode))
			wantFile(t, path, "second", 0o664)
			wantNames(t, dir, "file")
		})
	}
}

func TestNothingIsWrittenOutsideTheFolder(t *testing.T) {
	dir, elsewhere, longAgo := t.TempDir(), t.TempDir(), time.Unix(1e9, 0)
	t.Setenv("TMPDIR", elsewhere)
	t.Chdir(dir)
	check(t, os.Chtimes(elsewhere, longAgo, longAgo), Write(vfs.OS{}, "users.acl", []byte("secret"), SecretMode))
	wantFile(t, filepath.Join(dir, "users.acl"), "secret", SecretMode)
	if info, _ := os.Stat(elsewhere); !info.ModTime().Equal(longAgo) {
		t.Error("something was written to TMPDIR")
	}
}

func TestSymbolicLinkIsReplacedAndLendsNoMode(t *testing.T) {
	t.Chdir(t.TempDir())
	check(t, os.WriteFile("target", []byte("old"), 0o400), os.Symlink("target", "link"), Write(vfs.OS{}, "link", []byte("new"), SecretMode))
	wantFile(t, "link", "new", SecretMode)
	wantFile(t, "target", "old", 0o400)
}

func TestFailureLeavesTheOldFileAndNothingElse(t *testing.T) {
	t.Chdir(t.TempDir())
	check(t, Write(vfs.OS{}, "file", []byte("old"), SecretMode), os.Mkdir("folder", 0o700))
	broken := errors.New("the snapshot was abandoned")
	err := Stream(vfs.OS{}, "file", SecretMode, func(w io.Writer) error {
		_, err := w.Write(make([]byte, 2*bufferBytes))
		check(t, err)
		wantFile(t, "file", "old", SecretMode)
		return broken
	})
	if !errors.Is(err, broken) {
		t.Errorf("got %v, want the producer's error", err)
	}
	for name, write := range writers {
		if err := write("folder", nil, SecretMode); !errors.As(err, new(*os.LinkError)) {
			t.Errorf("%s over a folder: got %v, want the rename's error", name, err)
		}
		if err := write("absent/file", nil, SecretMode); !errors.Is(err, fs.ErrNotExist) {
			t.Errorf("%s in a missing folder: got %v", name, err)
		}
		if err := write("file/below", nil, SecretMode); !errors.Is(err, syscall.ENOTDIR) {
			t.Errorf("%s below a file: got %v", name, err)
		}
	}
	wantFile(t, "file", "old", SecretMode)
	wantNames(t, ".", "file", "folder")
}

func TestReaderNeverSeesAPartOfAWrite(t *testing.T) {
	const size = 64 << 10
	path := filepath.Join(t.TempDir(), "file")
	check(t, Write(vfs.OS{}, path, make([]byte, size), SecretMode))
	var writing sync.WaitGroup
	for _, write := range writers {
		writing.Go(func() {
			for i := range byte(20) {
				if err := write(path, bytes.Repeat([]byte{i}, size), SecretMode); err != nil {
					t.Error(err)
				}
			}
		})
	}
	done := make(chan struct{})
	go func() { writing.Wait(); close(done) }()
	for !t.Failed() {
		if data, err := os.ReadFile(path); len(data) != size || bytes.Count(data, data[:1]) != size {
			t.Errorf("read %d bytes that no single write gave (%v)", len(data), err)
		}
		select {
		case <-done:
			return
		default:
		}
	}
	<-done
}

func TestWriteKeepingOwner(t *testing.T) {
	t.Chdir(t.TempDir())
	setUmask(t, 0o077)
	check(t, os.WriteFile("file", []byte("old"), 0o600), os.Chmod("file", 0o664))
	if err := os.Chown("file", 1234, 5678); err != nil {
		t.Log("only root can give a file away, so the owner to keep is this user:", err)
	}
	old, err := os.Stat("file")
	check(t, err)
	check(t, WriteKeepingOwner(vfs.OS{}, "file", []byte("new"), old))
	wantFile(t, "file", "new", 0o664)
	now, err := os.Stat("file")
	check(t, err)
	was, is := old.Sys().(*syscall.Stat_t), now.Sys().(*syscall.Stat_t)
	if is.Uid != was.Uid || is.Gid != was.Gid || os.SameFile(old, now) {
		t.Errorf("want a new file of %d:%d, got one of %d:%d (the same file: %v)", was.Uid, was.Gid, is.Uid, is.Gid, os.SameFile(old, now))
	}
}

// syncCounter is a file that keeps nothing.
type syncCounter struct {
	syncs int
	err   error
}

func (s *syncCounter) Write(data []byte) (int, error) { return len(data), nil }

func (s *syncCounter) Sync() error {
	s.syncs++
	return s.err
}

func TestLargeStreamIsSyncedAsItGoes(t *testing.T) {
	file := &syncCounter{}
	paced, quarter := &pacedWriter{file: file}, make([]byte, syncEveryBytes/4)
	for range 11 {
		_, err := paced.Write(quarter)
		check(t, err)
	}
	if file.syncs != 2 {
		t.Errorf("%d syncs, want 2", file.syncs)
	}
	file.err = syscall.EIO
	if _, err := paced.Write(quarter); !errors.Is(err, syscall.EIO) {
		t.Errorf("got %v, want the sync's error", err)
	}
}

func TestLeftoversAreRemovedAndOtherFilesStay(t *testing.T) {
	t.Chdir(t.TempDir())
	for _, name := range []string{"state", "state1", ".state", ".state.bak", ".state.history1", "log.1", ".log.1.rdb2", ".logs3"} {
		check(t, os.WriteFile(name, nil, 0o600))
	}
	// What is there in the middle of a write is what a crash would leave.
	err := Stream(vfs.OS{}, "state", SecretMode, func(io.Writer) error {
		RemoveLeftovers(vfs.OS{}, "state")
		RemoveLeftoversByPrefix(vfs.OS{}, ".", "log.")
		wantNames(t, ".", ".logs3", ".state", ".state.bak", ".state.history1", "log.1", "state", "state1")
		return nil
	})
	if !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("got %v, want a write that has lost its temporary file", err)
	}
}
