package persistence

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path/filepath"
	"strings"
	"sync/atomic"
	"time"

	"github.com/picket-ha/picket/internal/atomicfile"
)

// SetAsideStatus describes the data that was last set aside. Path is empty if there is none.
type SetAsideStatus struct {
	Path  string
	At    time.Time
	Bytes int64
}

// asideFile is the snapshot of data that was about to be overwritten. The node
// never loads or deletes it.
type asideFile struct {
	path   string
	turn   chan struct{} // full while someone writes or inspects the file
	status atomic.Pointer[SetAsideStatus]
}

func newAsideFile(snapshotPath string) *asideFile {
	path := strings.TrimSuffix(snapshotPath, ".rdb") + ".set-aside.rdb"
	if absolute, err := filepath.Abs(path); err == nil {
		path = absolute
	}
	f := &asideFile{path: path, turn: make(chan struct{}, 1)}
	f.status.Store(&SetAsideStatus{})
	return f
}

// SetAside durably writes the present data and its position as an RDB beside the
// snapshot. The last such file stays until the new one is whole. Call it without
// the lock.
func (m *Manager) SetAside(ctx context.Context) (path string, err error) {
	select {
	case m.aside.turn <- struct{}{}:
		defer func() { <-m.aside.turn }()
	case <-ctx.Done():
		return "", ctx.Err()
	}
	if m.AsideDir != "" {
		if err := m.FS.MkdirAll(m.AsideDir, 0o700); err != nil {
			return "", fmt.Errorf("setting the data aside: %w", err)
		}
	}
	m.Engine.Lock()
	snapshot := m.Snapshot()
	m.Engine.Unlock()
	err = atomicfile.Stream(m.FS, m.aside.path, atomicfile.DataMode, func(w io.Writer) error { return snapshot.Encode(ctx, w) })
	m.Engine.Lock()
	snapshot.Release()
	m.Engine.Unlock()
	m.statAside()
	if err != nil {
		return "", fmt.Errorf("setting the data aside in %s: %w", m.aside.path, err)
	}
	return m.aside.path, nil
}

// inspectAside notices a file that an earlier run left, or an operator removed.
// Call it without the lock.
func (m *Manager) inspectAside() {
	select {
	case m.aside.turn <- struct{}{}:
		m.statAside()
		<-m.aside.turn
	default:
	}
}

func (m *Manager) statAside() {
	if info, err := m.FS.Stat(m.aside.path); err == nil {
		m.aside.status.Store(&SetAsideStatus{m.aside.path, info.ModTime(), info.Size()})
	} else if errors.Is(err, fs.ErrNotExist) {
		m.aside.status.Store(&SetAsideStatus{})
	}
}
