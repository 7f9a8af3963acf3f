// Package crashfs is a file system in memory that can lose power, for tests.
//
// It promises no more than POSIX does. A power cut keeps what was synced, and a
// random part of the rest: any length of a file's unsynced end, perhaps followed
// by zeros, and any subset of the unsynced changes to a folder. Syncing a file
// does not store its name. A write that fails is torn, and once the sync of a
// file has failed, later ones report success but store nothing.
//
// [Explore] crashes a scenario at each of its changes.
package crashfs

import (
	"errors"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/picket-ha/picket/internal/vfs"
)

// A Change is a call that alters the disk, such as "write", "sync" or "rename".
type Change struct{ Call, Path string }

func (c Change) String() string { return c.Call + " " + filepath.Base(c.Path) }

// FS is a [vfs.FS]. Paths begin at its root, and it has no links or owners.
type FS struct {
	// Before, if set, is called ahead of each change, and may block. The change
	// fails with the error that it returns. Set it before the first use.
	Before func(Change) error

	mu   sync.Mutex
	root *inode
}

// inode is a file or a folder.
type inode struct {
	mode     fs.FileMode
	modified time.Time

	// The bytes of these are never overwritten, so copies may share them.
	data, syncedData []byte
	shortest         int // the least length of data since the last sync
	syncFailed       bool

	names, syncedNames map[string]*inode
	unsynced           []edit
}

// edit is one atomic change to a folder. A nil inode removes the name.
type edit map[string]*inode

func (e edit) applyTo(names map[string]*inode) {
	for name, n := range e {
		if names[name] = n; n == nil {
			delete(names, name)
		}
	}
}

func (n *inode) change(e edit) {
	e.applyTo(n.names)
	n.unsynced = append(n.unsynced, e)
}

func newFolder(perm fs.FileMode) *inode {
	return &inode{mode: fs.ModeDir | perm, names: map[string]*inode{}, syncedNames: map[string]*inode{}}
}

// New returns a file system that holds one folder, durably.
func New(dir string) *FS {
	f := &FS{root: newFolder(0o755)}
	parent := f.root
	for _, name := range split(dir) {
		child := newFolder(0o755)
		parent.names[name], parent.syncedNames[name] = child, child
		parent = child
	}
	return f
}

func split(path string) []string {
	return strings.FieldsFunc(filepath.Clean("/"+path), func(r rune) bool { return r == '/' })
}

func (f *FS) find(path string) (*inode, error) {
	n := f.root
	for _, name := range split(path) {
		if n = n.names[name]; n == nil {
			return nil, syscall.ENOENT
		}
	}
	return n, nil
}

func (f *FS) findFolder(path string) (*inode, error) {
	n, err := f.find(path)
	if err == nil && !n.mode.IsDir() {
		return nil, syscall.ENOTDIR
	}
	return n, err
}

// locked runs one call, and names the path in its error.
func (f *FS) locked(call, path string, do func() error) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if err := do(); err != nil {
		return &fs.PathError{Op: call, Path: path, Err: err}
	}
	return nil
}

// changing is locked for a Change. do gets the error with which it must fail, if any.
func (f *FS) changing(call, path string, do func(injected error) error) error {
	var injected error
	if f.Before != nil {
		injected = f.Before(Change{call, path})
	}
	return f.locked(call, path, func() error { return do(injected) })
}

// changingFolder is changing for a call that has no effect when it fails.
func (f *FS) changingFolder(call, path, dir string, do func(folder *inode) error) error {
	return f.changing(call, path, func(injected error) error {
		folder, err := f.findFolder(dir)
		if err = errors.Join(injected, err); err != nil {
			return err
		}
		return do(folder)
	})
}

// OpenFile implements [vfs.FS].
func (f *FS) OpenFile(path string, flag int, perm fs.FileMode) (vfs.File, error) {
	opened := &file{fs: f, path: path, writable: flag&(os.O_WRONLY|os.O_RDWR) != 0}
	var err error
	if flag&os.O_CREATE == 0 {
		err = f.locked("open", path, func() (err error) { opened.inode, err = f.find(path); return err })
	} else {
		err = f.changingFolder("create", path, filepath.Dir(path), func(folder *inode) error {
			if opened.inode = folder.names[filepath.Base(path)]; opened.inode == nil {
				opened.inode = &inode{mode: perm, modified: time.Now()}
				folder.change(edit{filepath.Base(path): opened.inode})
			} else if flag&os.O_EXCL != 0 {
				return syscall.EEXIST
			}
			return nil
		})
	}
	if err == nil && flag&os.O_TRUNC != 0 {
		err = f.locked("open", path, func() error { opened.inode.truncate(0); return nil })
	}
	if err != nil {
		return nil, err
	}
	return opened, nil
}

// Stat implements [vfs.FS].
func (f *FS) Stat(path string) (found fs.FileInfo, err error) {
	err = f.locked("stat", path, func() error {
		n, err := f.find(path)
		if err == nil {
			found = n.info(path)
		}
		return err
	})
	return found, err
}

// Lstat implements [vfs.FS].
func (f *FS) Lstat(path string) (fs.FileInfo, error) { return f.Stat(path) }

// ReadDir implements [vfs.FS].
func (f *FS) ReadDir(dir string) (entries []fs.DirEntry, err error) {
	err = f.locked("readdir", dir, func() error {
		folder, err := f.findFolder(dir)
		if err != nil {
			return err
		}
		for _, name := range slices.Sorted(maps.Keys(folder.names)) {
			entries = append(entries, fs.FileInfoToDirEntry(folder.names[name].info(name)))
		}
		return nil
	})
	return entries, err
}

// MkdirAll implements [vfs.FS].
func (f *FS) MkdirAll(dir string, perm fs.FileMode) error {
	if found, err := f.Stat(dir); err == nil && found.IsDir() {
		return nil
	}
	if err := f.MkdirAll(filepath.Dir(dir), perm); err != nil {
		return err
	}
	return f.changingFolder("mkdir", dir, filepath.Dir(dir), func(parent *inode) error {
		if parent.names[filepath.Base(dir)] != nil {
			return syscall.EEXIST
		}
		parent.change(edit{filepath.Base(dir): newFolder(perm)})
		return nil
	})
}

// RenameFile implements [vfs.FS].
func (f *FS) RenameFile(from, to string) error {
	return f.changingFolder("rename", to, filepath.Dir(from), func(folder *inode) error {
		n := folder.names[filepath.Base(from)]
		if n == nil {
			return syscall.ENOENT
		} else if filepath.Dir(from) != filepath.Dir(to) {
			return syscall.EXDEV
		}
		folder.change(edit{filepath.Base(from): nil, filepath.Base(to): n})
		return nil
	})
}

// Remove implements [vfs.FS].
func (f *FS) Remove(path string) error {
	return f.changingFolder("remove", path, filepath.Dir(path), func(folder *inode) error {
		if n := folder.names[filepath.Base(path)]; n == nil {
			return syscall.ENOENT
		} else if len(n.names) > 0 {
			return syscall.ENOTEMPTY
		}
		folder.change(edit{filepath.Base(path): nil})
		return nil
	})
}

// SyncDir implements [vfs.FS].
func (f *FS) SyncDir(dir string) error {
	return f.changingFolder("syncdir", dir, dir, func(folder *inode) error {
		folder.syncedNames, folder.unsynced = maps.Clone(folder.names), nil
		return nil
	})
}
