package persistence

import (
	"context"
	"errors"
	"io"
	"maps"
	"path/filepath"
	"strconv"
	"time"

	"github.com/picket-ha/picket/internal/atomicfile"
	"github.com/picket-ha/picket/internal/rdb"
	"github.com/picket-ha/picket/internal/version"
	"github.com/picket-ha/picket/replstream/internal/command"
)

// ErrSaveInProgress is the reply to a save that is asked for during another.
var ErrSaveInProgress = errors.New("ERR Background save already in progress")

// Snapshot is the data and its position at one moment.
type Snapshot struct {
	data   *command.Snapshot
	header rdb.Header
}

// Snapshot begins one. The caller must Release it.
func (m *Manager) Snapshot() *Snapshot {
	aux := map[string]string{
		"redis-ver": version.Redis, "redis-bits": "64", "picket-ver": version.Version,
		"ctime": strconv.FormatInt(time.Now().Unix(), 10),
	}
	maps.Copy(aux, m.Position())
	m.Engine.AddAux(aux)
	data := m.Engine.Snapshot()
	return &Snapshot{data, rdb.Header{Streams: data.HasStreams(), Aux: aux}}
}

// Encode writes the snapshot as an RDB. Call it once, without the lock.
func (s *Snapshot) Encode(ctx context.Context, out io.Writer) error {
	w, err := rdb.NewWriter(cancellable{ctx, out}, s.header)
	if err != nil {
		return err
	}
	if _, err := s.data.WriteTo(w); err != nil {
		return err
	}
	return w.Close()
}

// Release stops the engine from preserving what has not been written.
func (s *Snapshot) Release() { s.data.Abort() }

type cancellable struct {
	ctx context.Context
	out io.Writer
}

func (c cancellable) Write(p []byte) (int, error) {
	if err := c.ctx.Err(); err != nil {
		return 0, err
	}
	return c.out.Write(p)
}

func (m *Manager) snapshotPath() string { return filepath.Join(m.Dir, m.cfg.DBFilename) }

// BeginSave starts saving a snapshot of this moment. The channel gives the outcome.
func (m *Manager) BeginSave() (<-chan error, error) {
	if m.saving.running() || m.stopped {
		return nil, ErrSaveInProgress
	}
	snapshot, dirty, path := m.Snapshot(), m.Engine.Dirty(), m.snapshotPath()
	outcome := make(chan error, 1)
	m.start(&m.saving, "saving a snapshot", func(ctx context.Context) error {
		return atomicfile.Stream(m.FS, path, atomicfile.DataMode, func(w io.Writer) error { return snapshot.Encode(ctx, w) })
	}, func(err error) {
		snapshot.Release()
		if err == nil {
			m.savedDirty, m.savedAt = dirty, time.Now()
		}
		outcome <- err
	})
	return outcome, nil
}

func (m *Manager) saveIfDue(now time.Time) {
	changes, seconds := m.Engine.Dirty()-m.savedDirty, int64(now.Sub(m.savedAt).Seconds())
	// After a failure writes are refused, so no save point might ever come.
	due := m.saving.err != nil && len(m.cfg.SavePoints) > 0
	for _, point := range m.cfg.SavePoints {
		due = due || changes >= point.Changes && seconds >= point.Seconds
	}
	if due && m.saving.mayRetry(now) {
		_, _ = m.BeginSave() // refused only if one is running
	}
}

// SavesAtShutdown reports whether the config asks for a last snapshot.
func (m *Manager) SavesAtShutdown() bool { return len(m.cfg.SavePoints) > 0 }

// Persist puts the present data on disk: in the append-only file if that is
// on, and in a snapshot if asked. It reports whether a restart would load
// exactly that data. Call it without the lock, once writes have stopped.
func (m *Manager) Persist(snapshot bool) (complete bool, err error) {
	m.Engine.Lock()
	m.Touch()
	ticket := m.Ticket()
	if m.log != nil && m.log.Stale() {
		m.wantRewrite()
	}
	m.Engine.Unlock()
	if ticket.durable = true; ticket.log != nil {
		if err := ticket.Commit(); err != nil {
			return false, err
		}
	}
	if !snapshot {
		return ticket.log != nil, nil
	}
	m.Engine.Lock()
	for m.saving.running() { // it began too early to count
		done := m.saving.done
		m.saving.abort()
		m.Engine.Unlock()
		await(done)
		m.Engine.Lock()
	}
	outcome, err := m.BeginSave()
	m.Engine.Unlock()
	if err == nil {
		err = <-outcome
	}
	return err == nil, err
}
