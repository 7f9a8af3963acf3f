// Package vfs is the file system as a node's data and a sentinel's state use it.
// The product runs on [OS]. Tests run the same code on package crashfs, which
// can lose power.
//
// Nothing is durable by itself. [File.Sync] makes a file's contents so, and
// [FS.SyncDir] the names in a folder.
package vfs

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"os"
)

// FS is a file system. Its methods are those of package os, and safe for concurrent use.
type FS interface {
	OpenFile(path string, flag int, perm fs.FileMode) (File, error)
	Stat(path string) (fs.FileInfo, error)
	Lstat(path string) (fs.FileInfo, error)
	ReadDir(dir string) ([]fs.DirEntry, error)
	MkdirAll(dir string, perm fs.FileMode) error
	// RenameFile is for package atomicfile. Both paths are in one folder.
	RenameFile(from, to string) error
	Remove(path string) error
	SyncDir(dir string) error
}

// File is an open file. It is only ever written at its end.
type File interface {
	io.ReadWriteCloser
	io.ReaderAt
	// Sync may drop what it fails to store, so that a later success proves nothing.
	Sync() error
	Truncate(size int64) error
	Stat() (fs.FileInfo, error)
	Chmod(mode fs.FileMode) error
	Chown(uid, gid int) error
}

// Open opens a file for reading.
func Open(files FS, path string) (File, error) { return files.OpenFile(path, os.O_RDONLY, 0) }

// ReadFile returns all of a file.
func ReadFile(files FS, path string) ([]byte, error) {
	file, err := Open(files, path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	var data bytes.Buffer
	_, err = data.ReadFrom(file)
	return data.Bytes(), err
}

// OS is the operating system's file system.
type OS struct{}

func (OS) OpenFile(path string, flag int, perm fs.FileMode) (File, error) {
	file, err := os.OpenFile(path, flag, perm)
	if err != nil {
		return nil, err
	}
	return file, nil
}

func (OS) Stat(path string) (fs.FileInfo, error)       { return os.Stat(path) }
func (OS) Lstat(path string) (fs.FileInfo, error)      { return os.Lstat(path) }
func (OS) ReadDir(dir string) ([]fs.DirEntry, error)   { return os.ReadDir(dir) }
func (OS) MkdirAll(dir string, perm fs.FileMode) error { return os.MkdirAll(dir, perm) }
func (OS) RenameFile(from, to string) error            { return os.Rename(from, to) }
func (OS) Remove(path string) error                    { return os.Remove(path) }

func (OS) SyncDir(dir string) error {
	folder, err := os.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(folder.Sync(), folder.Close())
}
