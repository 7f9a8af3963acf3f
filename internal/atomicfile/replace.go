package atomicfile

import (
	"errors"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"

	"github.com/picket-ha/picket/internal/vfs"
)

// This file holds every call that the package makes to the file system.

// access is who may use a new file.
type access struct {
	perm      fs.FileMode // at its creation, so the umask applies
	like      fs.FileInfo // if not nil, the file whose exact mode it then takes
	keepOwner bool        // and whose owner
}

func replaceKeepingMode(files vfs.FS, path string, perm fs.FileMode, fill func(syncWriter) error) error {
	a := access{perm: perm}
	old, err := files.Lstat(path)
	if err == nil && old.Mode().IsRegular() {
		a = access{perm: old.Mode().Perm(), like: old}
	} else if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return replace(files, path, a, fill)
}

func replace(files vfs.FS, path string, a access, fill func(syncWriter) error) error {
	// The name has 63 random bits, so it is not taken. Releases clean up after
	// each other by its form: a dot, the file's name and digits.
	dir := filepath.Dir(path)
	temp := filepath.Join(dir, "."+filepath.Base(path)+strconv.FormatInt(rand.Int64(), 10))
	file, err := files.OpenFile(temp, os.O_WRONLY|os.O_CREATE|os.O_EXCL, a.perm)
	if err != nil {
		return err
	}
	renamed := false
	defer func() {
		if !renamed {
			file.Close()
			_ = files.Remove(temp) // the first error says more
		}
	}()
	if err := a.grant(file); err != nil {
		return err
	}
	if err := fill(file); err != nil {
		return err
	}
	if err := file.Sync(); err != nil {
		return err
	}
	if err := file.Close(); err != nil {
		return err
	}
	if err := files.RenameFile(temp, path); err != nil {
		return err
	}
	renamed = true
	return files.SyncDir(dir)
}

func (a access) grant(file vfs.File) error {
	if a.like == nil {
		return nil
	}
	if a.keepOwner {
		if owner, ok := a.like.Sys().(*syscall.Stat_t); ok {
			if err := file.Chown(int(owner.Uid), int(owner.Gid)); err != nil {
				return err
			}
		}
		return file.Chmod(a.like.Mode().Perm())
	}
	// Some file systems refuse chmod, so it is used only if the umask took something away.
	created, err := file.Stat()
	if err != nil || created.Mode().Perm() == a.like.Mode().Perm() {
		return err
	}
	return file.Chmod(a.like.Mode().Perm())
}

// RemoveLeftovers deletes the temporary files of writes to path that a crash cut
// short. No write to it may be under way.
func RemoveLeftovers(files vfs.FS, path string) {
	removeMatching(files, filepath.Dir(path), func(name string) bool {
		digits, ok := strings.CutPrefix(name, "."+filepath.Base(path))
		return ok && digits != "" && strings.Trim(digits, "0123456789") == ""
	})
}

// RemoveLeftoversByPrefix is [RemoveLeftovers] for all files in dir whose names begin with prefix.
func RemoveLeftoversByPrefix(files vfs.FS, dir, prefix string) {
	removeMatching(files, dir, func(name string) bool { return strings.HasPrefix(name, "."+prefix) })
}

// removeMatching ignores errors, since a file that stays only wastes space.
func removeMatching(files vfs.FS, dir string, matches func(name string) bool) {
	entries, _ := files.ReadDir(dir)
	for _, entry := range entries {
		if matches(entry.Name()) {
			_ = files.Remove(filepath.Join(dir, entry.Name()))
		}
	}
}
