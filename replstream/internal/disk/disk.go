// Package disk replaces files so that a crash leaves the old one or the new.
package disk

import (
	"bufio"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/google/renameio/v2"

	"github.com/picket-ha/picket/internal/durable"
)

const (
	// FileMode keeps data and state from other users.
	FileMode = 0o640

	bufferBytes = 256 << 10
	// syncEveryBytes spreads the flushing of a large file, which would otherwise
	// come at once and stall the append-only file's syncs.
	syncEveryBytes = 32 << 20
)

// Replace gives path the contents that write produces. When it returns nil,
// they and the name are on stable storage.
func Replace(path string, write func(io.Writer) error) error {
	dir := filepath.Dir(path)
	file, err := renameio.NewPendingFile(path, renameio.WithTempDir(dir),
		renameio.WithPermissions(FileMode), renameio.WithExistingPermissions())
	if err != nil {
		return err
	}
	defer func() { _ = file.Cleanup() }()
	out := bufio.NewWriterSize(&pacedFile{file: file.File}, bufferBytes)
	if err := write(out); err != nil {
		return err
	}
	if err := out.Flush(); err != nil {
		return err
	}
	if err := file.CloseAtomicallyReplace(); err != nil {
		return err
	}
	return durable.SyncDir(dir)
}

// ReplaceBytes is [Replace] for contents at hand.
func ReplaceBytes(path string, data []byte) error {
	return Replace(path, func(w io.Writer) error {
		_, err := w.Write(data)
		return err
	})
}

// RemoveUnfinished deletes what a crash inside Replace left of the files whose
// names begin with prefix. None of them may be being replaced.
func RemoveUnfinished(dir, prefix string) {
	entries, _ := os.ReadDir(dir)
	for _, entry := range entries {
		if strings.HasPrefix(entry.Name(), "."+prefix) {
			_ = os.Remove(filepath.Join(dir, entry.Name()))
		}
	}
}

// IsFileName reports whether name stays inside the directory it is joined to.
func IsFileName(name string) bool {
	return name != "." && filepath.IsLocal(name) && !strings.ContainsAny(name, `/\`)
}

type pacedFile struct {
	file     *os.File
	unsynced int
}

func (p *pacedFile) Write(data []byte) (int, error) {
	n, err := p.file.Write(data)
	if p.unsynced += n; err == nil && p.unsynced >= syncEveryBytes {
		p.unsynced, err = 0, p.file.Sync()
	}
	return n, err
}
