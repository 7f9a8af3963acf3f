package persistence

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"time"

	"github.com/picket-ha/picket/internal/atomicfile"
	"github.com/picket-ha/picket/internal/rdb"
	"github.com/picket-ha/picket/internal/vfs"
	"github.com/picket-ha/picket/replstream/internal/aof"
)

// Loaded describes the data that was found on disk.
type Loaded struct {
	// Position is empty if it is not known.
	Position Position
	// AtLeast means that the data also holds writes that came after Position.
	AtLeast bool
	// FromLog is set if the data came from the append-only file.
	FromLog bool
}

// Load fills the engine from the append-only file or, without one, from the
// snapshot. Call it without the lock, while the engine is passive: keys past
// their deadline are kept, so that their deletion is replicated.
func (m *Manager) Load(ctx context.Context) (loaded Loaded, err error) {
	began := time.Now()
	m.inspectAside()
	atomicfile.RemoveLeftovers(m.FS, m.snapshotPath())
	atomicfile.RemoveLeftovers(m.FS, m.aside.path)
	if m.cfg.AppendOnly {
		if loaded, err = m.loadLog(ctx); err != nil {
			return Loaded{}, fmt.Errorf("loading the append-only file: %w", err)
		}
	}
	if !loaded.FromLog {
		if loaded.Position, err = m.loadSnapshot(ctx); err != nil {
			return Loaded{}, fmt.Errorf("loading %s: %w", m.snapshotPath(), err)
		}
	}
	m.Engine.Lock()
	defer m.Engine.Unlock()
	m.savedDirty = m.Engine.Dirty()
	if keys := m.Engine.Keys(); keys > 0 {
		m.Log.Info("loaded the data", "keys", keys, "append_only", loaded.FromLog, "took", time.Since(began).Round(time.Millisecond))
	}
	if m.cfg.AppendOnly {
		if m.log, err = m.openLog(loaded.FromLog); err != nil {
			return Loaded{}, fmt.Errorf("opening the append-only file: %w", err)
		}
	}
	return loaded, nil
}

// Prepare creates the append-only file if Load found none to continue. Call it
// without the lock, once Position is right.
func (m *Manager) Prepare() error {
	m.Engine.Lock()
	stale := m.log != nil && m.log.Stale()
	m.Engine.Unlock()
	if !stale {
		return nil
	}
	if _, err := m.Persist(false); err != nil {
		return fmt.Errorf("creating the append-only file: %w", err)
	}
	return nil
}

func (m *Manager) loadSnapshot(ctx context.Context) (Position, error) {
	file, err := vfs.Open(m.FS, m.snapshotPath())
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	defer file.Close()
	defer context.AfterFunc(ctx, func() { file.Close() })()
	r := rdb.NewReader(file)
	return r.Aux(), m.install(r)
}

func (m *Manager) install(r *rdb.Reader) error {
	data, err := m.Engine.Load(r, true)
	if err != nil {
		return err
	}
	m.Engine.Lock()
	defer m.Engine.Unlock()
	m.Engine.Install(data)
	return nil
}

func (m *Manager) loadLog(ctx context.Context) (Loaded, error) {
	var base Position
	applier := m.Engine.NewApplier()
	found, err := aof.Load(m.location(), aof.Loader{
		RepairTail: m.cfg.LoadTruncated,
		Snapshot: func(r *rdb.Reader) error {
			base = r.Aux()
			return m.install(r)
		},
		Apply: func(args [][]byte) error {
			if err := ctx.Err(); err != nil {
				return err
			}
			m.Engine.Lock()
			defer m.Engine.Unlock()
			return applier.Apply(args)
		},
	})
	m.Engine.Lock()
	applier.Discard()
	m.Engine.Unlock()
	if found.TailFile != "" {
		m.Log.Warn("the append-only file ended inside a command; loaded all before it", "rest_moved_to", found.TailFile)
	}
	loaded := Loaded{FromLog: found.Found, Position: positionOf(found.Note), AtLeast: found.PastNote}
	if found.AtBase {
		loaded.Position = base
	}
	return loaded, err
}
