package conffile

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"

	"github.com/picket-ha/picket/internal/atomicfile"
	"github.com/picket-ha/picket/internal/vfs"
)

// ErrReadOnly reports that a config file may not be written.
var ErrReadOnly = errors.New("the config file is read-only")

// CheckWritable returns nil if the config file can be rewritten. Its error wraps
// ErrYAML or ErrReadOnly where that is the cause. A file without any write
// permission counts as read-only even for root.
func CheckWritable(path string) error {
	if IsYAML(path) {
		return ErrYAML
	}
	info, err := os.Stat(path)
	if err != nil {
		return err
	}
	if !info.Mode().IsRegular() || info.Mode().Perm()&0o222 == 0 {
		return fmt.Errorf("%s: %w", path, ErrReadOnly)
	}
	f, err := os.OpenFile(path, os.O_WRONLY, 0)
	if isDenied(err) {
		return fmt.Errorf("%s: %w", path, ErrReadOnly)
	} else if err != nil {
		return err
	}
	return f.Close()
}

func isDenied(err error) bool {
	return errors.Is(err, fs.ErrPermission) || errors.Is(err, syscall.EROFS)
}

// writeFile replaces a file's contents durably, keeping its mode, its owner and any
// symbolic link to it. That is atomic unless the file cannot be renamed over: it is
// a mount point, its folder is read-only, or it belongs to another user.
func writeFile(path string, data []byte) error {
	if err := CheckWritable(path); errors.Is(err, fs.ErrNotExist) {
		return atomicfile.Write(vfs.OS{}, path, data, atomicfile.SecretMode)
	} else if err != nil {
		return err
	}
	path, err := filepath.EvalSymlinks(path)
	if err != nil {
		return err
	}
	info, err := os.Stat(path)
	if err != nil {
		return err
	}
	if old, err := os.ReadFile(path); err == nil && bytes.Equal(old, data) {
		return nil
	}
	err = atomicfile.WriteKeepingOwner(vfs.OS{}, path, data, info)
	if isDenied(err) || errors.Is(err, syscall.EBUSY) || errors.Is(err, syscall.EXDEV) {
		return overwriteFile(path, data, info.Size())
	}
	return err
}

// overwriteFile writes in place. It first grows the file with blank lines, so that
// a full disk leaves the old text whole, and it covers the old tail with blank
// lines, so that the file is valid before it is cut to size.
func overwriteFile(path string, data []byte, oldSize int64) error {
	f, err := os.OpenFile(path, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	defer f.Close()
	size := int64(len(data))
	blankLines := func(n int64) []byte { return bytes.Repeat([]byte{'\n'}, int(max(n, 0))) }
	if _, err := f.WriteAt(blankLines(size-oldSize), oldSize); err != nil {
		return err
	}
	if _, err := f.WriteAt(append(data, blankLines(oldSize-size)...), 0); err != nil {
		return err
	}
	if err := f.Truncate(size); err != nil {
		return err
	}
	return f.Sync()
}
