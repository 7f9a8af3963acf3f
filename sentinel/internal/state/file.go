// Package state stores what a sentinel has learned: the state file, which is
// on disk before any vote in it is sent, and the history of failovers beside it.
//
// Both are JSON, in an envelope that gives the format's version and a checksum.
package state

import (
	"errors"
	"fmt"
	"io/fs"

	"github.com/picket-ha/picket/internal/atomicfile"
	"github.com/picket-ha/picket/internal/vfs"
)

// The versions of the formats. An earlier release refuses a file that it would drop something of.
const (
	historyVersion = 1
	// Version is that of the state file. Version 2 added clusters, and 3 each
	// group's identity, its memory and its recorded voters.
	Version = 3
)

func envelope(format string) atomicfile.Format {
	return atomicfile.Format{Name: format, Newest: Version}
}

// read reports false if there is no such file.
func read(files vfs.FS, path, format string, content any) (bool, error) {
	data, err := vfs.ReadFile(files, path)
	if errors.Is(err, fs.ErrNotExist) {
		return false, nil
	} else if err != nil {
		return false, err
	}
	err = envelope(format).Decode(data, content)
	switch {
	case errors.As(err, new(*atomicfile.NewerError)):
		return false, fmt.Errorf("%s has %w: run the newer release that wrote it", path, err)
	case errors.Is(err, atomicfile.ErrFormat):
		err = fmt.Errorf("it is not a %s file", format)
	case errors.Is(err, atomicfile.ErrChecksum):
		err = errors.New("its checksum is wrong")
	}
	if err != nil {
		return false, corrupt(path, err)
	}
	return true, nil
}

func corrupt(path string, cause error) error {
	return fmt.Errorf("%s is corrupt (%w), and was left as it is: restore it from a backup, "+
		"or move it away to start afresh and learn from the other sentinels", path, cause)
}

// write replaces the file, and returns once the new one would survive a power cut.
func write(files vfs.FS, path, format string, version int, content []byte) error {
	data, err := envelope(format).Encode(version, content)
	if err != nil {
		return err
	}
	return atomicfile.Write(files, path, data, atomicfile.SecretMode) // it may hold passwords given to SENTINEL SET
}

// RemoveLeftovers deletes the temporary files of writes that a crash cut short.
func RemoveLeftovers(files vfs.FS, paths ...string) {
	for _, path := range paths {
		atomicfile.RemoveLeftovers(files, path)
	}
}
