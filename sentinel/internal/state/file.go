// Package state stores what a sentinel has learned: the state file, which is
// on disk before any vote in it is sent, and the history of failovers beside it.
//
// Both are JSON, in an envelope that gives the format's version and a checksum.
package state

import (
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/picket-ha/picket/internal/durable"
)

// The versions of the formats. A file has the lowest that can hold it, so an
// earlier release opens it if it can, and refuses it if it would drop something.
const (
	firstVersion = 1
	// Version is the newest that this release reads. It added clusters to the state file.
	Version = 2
)

type envelope struct {
	Format   string          `json:"format"`
	Version  int             `json:"version"`
	Checksum uint32          `json:"crc32"`
	Content  json.RawMessage `json:"content"`
}

// read reports false if there is no such file.
func read(path, format string, content any) (bool, error) {
	data, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return false, nil
	} else if err != nil {
		return false, err
	}
	var e envelope
	switch err = json.Unmarshal(data, &e); {
	case err != nil:
	case e.Format != format:
		err = fmt.Errorf("it is not a %s file", format)
	case e.Version > Version:
		return false, fmt.Errorf("%s has format version %d, and this release reads up to %d: run the newer release that wrote it",
			path, e.Version, Version)
	case e.Checksum != crc32.ChecksumIEEE(e.Content):
		err = errors.New("its checksum is wrong")
	default:
		err = json.Unmarshal(e.Content, content)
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
func write(path, format string, version int, content []byte) error {
	data := fmt.Appendf(make([]byte, 0, len(content)+128), `{"format":%q,"version":%d,"crc32":%d,"content":%s}`+"\n",
		format, version, crc32.ChecksumIEEE(content), content)
	return durable.WriteFile(path, data, 0o600) // it may hold passwords given to SENTINEL SET
}

// RemoveLeftovers deletes the temporary files of writes that a crash cut short.
func RemoveLeftovers(paths ...string) {
	for _, path := range paths {
		entries, _ := os.ReadDir(filepath.Dir(path))
		for _, entry := range entries {
			digits, ok := strings.CutPrefix(entry.Name(), "."+filepath.Base(path))
			if ok && digits != "" && strings.Trim(digits, "0123456789") == "" {
				_ = os.Remove(filepath.Join(filepath.Dir(path), entry.Name()))
			}
		}
	}
}
