package crashfs

import (
	"bytes"
	"cmp"
	"errors"
	"io/fs"
	"path/filepath"
	"slices"
	"syscall"
	"time"
)

// file is an open file.
type file struct {
	fs       *FS
	inode    *inode
	path     string
	writable bool
	closed   bool
	read     int64
}

func (f *file) refusal(writing bool) error {
	if f.closed {
		return fs.ErrClosed
	} else if writing && !f.writable {
		return syscall.EBADF
	}
	return nil
}

func (f *file) ReadAt(p []byte, offset int64) (int, error) {
	var data []byte
	if err := f.fs.locked("read", f.path, func() error { data = f.inode.data; return f.refusal(false) }); err != nil {
		return 0, err
	}
	return bytes.NewReader(data).ReadAt(p, offset)
}

func (f *file) Read(p []byte) (int, error) {
	n, err := f.ReadAt(p, f.read)
	if f.read += int64(n); n > 0 {
		return n, nil
	}
	return 0, err
}

func (f *file) Write(p []byte) (n int, err error) {
	err = f.fs.changing("write", f.path, func(injected error) error {
		if err := f.refusal(true); err != nil {
			return err
		}
		if n = len(p); injected != nil {
			n /= 2
		}
		f.inode.data, f.inode.modified = append(f.inode.data, p[:n]...), time.Now()
		return injected
	})
	return n, err
}

func (f *file) Sync() error {
	return f.fs.changing("sync", f.path, func(injected error) error {
		if err := f.refusal(false); err != nil {
			return err
		}
		n := f.inode
		if n.syncFailed = n.syncFailed || injected != nil; !n.syncFailed {
			n.syncedData, n.shortest = n.data, len(n.data)
		}
		return injected
	})
}

func (f *file) Truncate(size int64) error {
	return f.fs.changing("truncate", f.path, func(injected error) error {
		if err := cmp.Or(f.refusal(true), injected); err != nil {
			return err
		} else if size > int64(len(f.inode.data)) {
			return errors.ErrUnsupported
		}
		f.inode.truncate(int(size))
		return nil
	})
}

func (n *inode) truncate(size int) {
	n.data, n.shortest = slices.Clip(n.data[:size]), min(n.shortest, size)
}

func (f *file) Stat() (found fs.FileInfo, err error) {
	err = f.fs.locked("stat", f.path, func() error { found = f.inode.info(f.path); return f.refusal(false) })
	return found, err
}

func (f *file) Chmod(mode fs.FileMode) error {
	return f.fs.locked("chmod", f.path, func() error { f.inode.mode = mode; return nil })
}

func (f *file) Chown(int, int) error { return errors.ErrUnsupported }

func (f *file) Close() error {
	return f.fs.locked("close", f.path, func() error {
		defer func() { f.closed = true }()
		return f.refusal(false)
	})
}

type info struct {
	name     string
	size     int64
	mode     fs.FileMode
	modified time.Time
}

func (n *inode) info(path string) info {
	return info{filepath.Base(path), int64(len(n.data)), n.mode, n.modified}
}

func (i info) Name() string       { return i.name }
func (i info) Size() int64        { return i.size }
func (i info) Mode() fs.FileMode  { return i.mode }
func (i info) ModTime() time.Time { return i.modified }
func (i info) IsDir() bool        { return i.mode.IsDir() }
func (i info) Sys() any           { return nil }
