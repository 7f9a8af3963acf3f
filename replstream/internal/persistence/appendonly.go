package persistence

import (
	"context"
	"errors"
	"io"
	"path/filepath"
	"time"

	"github.com/picket-ha/picket/replstream/internal/aof"
	"github.com/picket-ha/picket/replstream/internal/command"
)

// Logging reports whether Append has any use for effects.
func (m *Manager) Logging() bool { return m.log != nil }

// Append logs the effects of a command.
func (m *Manager) Append(fx command.Effects) {
	if m.log != nil && fx.FirstDB != command.AnyDB {
		m.log.Append(fx.FirstDB, fx.LastDB, fx.Commands)
	}
}

// Touch says that the Position has changed in a way that must be kept.
func (m *Manager) Touch() {
	if m.log != nil {
		m.log.Touch()
	}
}

// Ticket stands for the writes up to some moment. The zero value stands for none.
type Ticket struct {
	log     *aof.Log
	number  int64
	durable bool
}

// Ticket returns one for every write so far.
func (m *Manager) Ticket() Ticket {
	if m.log == nil {
		return Ticket{}
	}
	return Ticket{m.log, m.log.Ticket(), m.cfg.Fsync == fsyncAlways}
}

// Commit waits until the writes are as safe as appendfsync asks. An error means
// that they must not be acknowledged. Call it without the lock.
func (t Ticket) Commit() error {
	if t.log == nil {
		return nil
	}
	if err := t.log.Commit(t.number, t.durable); t.durable {
		return err
	}
	return nil // the weaker policies promise nothing, and Refusal stops further writes
}

// Durable reports whether all that was acknowledged so far is synced, and all
// that follows will be.
func (m *Manager) Durable() bool {
	return m.log != nil && m.cfg.SyncsBeforeReplying() && m.log.Synced(m.durableFrom)
}

func (m *Manager) location() aof.Location {
	return aof.Location{FS: m.FS, Dir: filepath.Join(m.Dir, m.cfg.AppendDirname), Name: m.cfg.AppendFilename}
}

func (m *Manager) openLog(resume bool) (*aof.Log, error) {
	return aof.Open(aof.Options{Location: m.location(), Lock: m.Engine, Note: m.Note}, resume)
}

var errFilesBusy = errors.New("the append-only files are still being written; try again in a moment")

func (m *Manager) enableLog() error {
	if m.rewriting.running() || m.closing != nil {
		return errFilesBusy
	}
	log, err := m.openLog(false)
	if err != nil {
		return err
	}
	m.log = log
	m.Touch()
	m.durableFrom = log.Ticket()
	m.wantRewrite()
	return nil
}

func (m *Manager) disableLog() {
	log, rewritten, closing := m.log, m.rewriting.done, make(chan struct{})
	m.rewriting.abort()
	m.log, m.rewriteWanted, m.closing = nil, false, closing
	m.jobs.Go(func() {
		await(rewritten)
		if err := log.Close(true); err != nil {
			m.Log.Error("closing the append-only file failed", "error", err)
		}
		m.Engine.Lock()
		defer m.Engine.Unlock()
		m.closing = nil
		close(closing)
	})
}

// Closing returns a channel that is closed once an append-only file that was
// turned off is complete, or nil if there is none.
func (m *Manager) Closing() <-chan struct{} { return m.closing }

// BeginRewrite starts replacing the append-only file by a shorter one. With
// appendonly off it writes the files once.
func (m *Manager) BeginRewrite() error {
	if m.rewriting.running() || m.closing != nil || m.stopped {
		return errors.New("ERR Background append only file rewriting already in progress")
	}
	m.rewriteWanted = false
	log, once := m.log, m.log == nil
	if once {
		var err error
		if log, err = m.openLog(false); err != nil {
			return errors.New("ERR " + err.Error())
		}
	}
	var snapshot *Snapshot
	m.start(&m.rewriting, "rewriting the append-only file", func(ctx context.Context) error {
		err := log.Rewrite(func() func(io.Writer) error {
			snapshot = m.Snapshot()
			snapshot.header.Aux["aof-base"] = "1"
			return func(w io.Writer) error { return snapshot.Encode(ctx, w) }
		})
		if once {
			err = errors.Join(err, log.Close(false))
		}
		return err
	}, func(error) {
		if snapshot != nil {
			snapshot.Release()
		}
		if m.rewriteWanted {
			m.wantRewrite()
		}
	})
	return nil
}

// wantRewrite starts one now, or as soon as the running one has ended.
func (m *Manager) wantRewrite() {
	m.rewriteWanted = m.BeginRewrite() != nil
}

func (m *Manager) rewriteIfDue(now time.Time) {
	if m.log == nil || m.rewriting.running() || !m.rewriting.mayRetry(now) {
		return
	}
	size, base := m.log.Size()
	grown := m.cfg.RewritePercentage > 0 && size > m.cfg.RewriteMinBytes &&
		(size-base)*100/max(1, base) >= m.cfg.RewritePercentage
	if grown || m.log.Stale() {
		m.wantRewrite()
	}
}
