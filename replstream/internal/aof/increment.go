package aof

import (
	"errors"
	"os"
	"sync"

	"github.com/picket-ha/picket/internal/atomicfile"
	"github.com/picket-ha/picket/internal/vfs"
)

// increment is the file that a Log appends to.
//
// When a sync fails the kernel may drop the pages, report that once, and go on
// serving them from its cache. So the failure is final: for other goroutines
// through syncErr, and for the next process through the marker.
type increment struct {
	vfs.File
	at Location

	mu      sync.Mutex
	syncErr error
}

// openIncrement returns a file whose name and contents are on stable storage: a
// manifest may list it, and nothing that a killed process left is still in doubt.
func openIncrement(at Location, p part, flag int) (*increment, error) {
	file, err := at.FS.OpenFile(at.path(p.file), os.O_WRONLY|os.O_APPEND|flag, atomicfile.DataMode)
	if err != nil {
		return nil, err
	}
	opened := &increment{File: file, at: at}
	if err = opened.Sync(); err == nil {
		err = at.FS.SyncDir(at.Dir)
	}
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return opened, nil
}

func (f *increment) Sync() error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.syncErr == nil {
		if f.syncErr = f.File.Sync(); f.syncErr != nil && !errors.Is(f.syncErr, os.ErrClosed) {
			_ = f.at.markUnfinished() // the sync's error says more
		}
	}
	return f.syncErr
}

// unmarkIfSound is for the only increment of a finished rewrite. A marker that
// stays only costs another.
func (f *increment) unmarkIfSound() {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.syncErr == nil && f.at.isUnfinished() {
		_ = f.at.FS.Remove(f.at.markerPath())
	}
}

// markerPath is an empty file which says that the parts await a rewrite. Without
// a manifest they are then no data, and with one they must not be continued.
func (l Location) markerPath() string { return l.path(l.Name + ".unfinished") }

func (l Location) markUnfinished() error {
	marker, err := l.FS.OpenFile(l.markerPath(), os.O_WRONLY|os.O_CREATE, atomicfile.DataMode)
	if err != nil {
		return err
	}
	return marker.Close()
}

func (l Location) isUnfinished() bool {
	_, err := l.FS.Stat(l.markerPath())
	return err == nil
}
