// Package atomicfile replaces files so that a crash leaves the old one or the
// new, and gives their contents a version and a checksum ([Format]).
//
// The new contents go to a temporary file in the same folder, which is synced
// and then renamed over the old file. The folder is synced last: until then, a
// power cut can bring the old file back. A write that returns nil has done all
// of that. One that fails has left the old file, unless only the last sync failed.
package atomicfile

import (
	"bufio"
	"io"
	"io/fs"

	"github.com/picket-ha/picket/internal/vfs"
)

// The modes of new files, before the umask.
const (
	// SecretMode is for a file that may hold passwords.
	SecretMode fs.FileMode = 0o600
	// DataMode is for a node's data and state, which its group may read too.
	DataMode fs.FileMode = 0o640
)

const (
	bufferBytes = 256 << 10
	// syncEveryBytes spreads the flushing of a large file, which would otherwise
	// come at once and stall the append-only file's syncs.
	syncEveryBytes = 32 << 20
)

// Write replaces a file with data. The file keeps its mode, and perm applies if
// there was none. A symbolic link is replaced, not followed.
func Write(files vfs.FS, path string, data []byte, perm fs.FileMode) error {
	return replaceKeepingMode(files, path, perm, fillWith(data))
}

// Stream is [Write] for contents that are too large to have at hand. If produce
// fails, the old file stays.
func Stream(files vfs.FS, path string, perm fs.FileMode, produce func(io.Writer) error) error {
	return replaceKeepingMode(files, path, perm, func(file syncWriter) error {
		out := bufio.NewWriterSize(&pacedWriter{file: file}, bufferBytes)
		if err := produce(out); err != nil {
			return err
		}
		return out.Flush()
	})
}

// WriteKeepingOwner is [Write] for a file that must keep its owner too, as old
// describes it. It fails if this process may not give a file to that owner.
func WriteKeepingOwner(files vfs.FS, path string, data []byte, old fs.FileInfo) error {
	return replace(files, path, access{perm: SecretMode, like: old, keepOwner: true}, fillWith(data))
}

type syncWriter interface {
	io.Writer
	Sync() error
}

func fillWith(data []byte) func(syncWriter) error {
	return func(file syncWriter) error {
		_, err := file.Write(data)
		return err
	}
}

type pacedWriter struct {
	file          syncWriter
	unsyncedBytes int
}

func (p *pacedWriter) Write(data []byte) (int, error) {
	n, err := p.file.Write(data)
	p.unsyncedBytes += n
	if err == nil && p.unsyncedBytes >= syncEveryBytes {
		p.unsyncedBytes, err = 0, p.file.Sync()
	}
	return n, err
}
